"""What the numerical methods need of a model of rates. Each is handed one model, never a batch.

Besides the methods below, a model of the short rate may have:

- `is_positive`, if no factor can fall below 0;
- `correlation()`, that of the noises of two factors;
- `bond(x, t, maturities)`, the prices at `t` in closed form. Without it they are solved for;
- `advance(x, normals, step)`, a better step of a simulation;
- `breaks()`, the times at which its coefficients jump;
- `prepared()`, a stand-in that has done any work which every step would repeat.

A tree of its own has `levels` and `period` in place of `motion`: its one factor moves up or down
by 1 at each of its `breaks()`.
"""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.state import Step
from jaxfin.methods.timeline import Timeline, timeline
from jaxfin.numerics.limits import exp_remainder, safe_sqrt


@runtime_checkable
class ShortRate(Protocol):
    """The short rate is `random_rate` of a vector x of factors, plus the slope of `trend`."""

    def origin(self) -> Array:
        """Today's factors, one or two of them."""

    def motion(self, x: Array, t: Array) -> tuple[Array, Array]:
        """The drift and the diffusion of each factor."""

    def random_rate(self, x: Array, t: Array) -> Array: ...
    def trend(self, t: Array) -> Array: ...


@runtime_checkable
class ForwardRates(Protocol):
    """Every bond is lognormal, with a known vol. `trend` is minus the log of today's price."""

    def bond_vols(self, remaining: Array) -> Array:
        """On a new last axis, the exposure to each factor of a bond with this time to run."""

    def trend(self, t: Array) -> Array: ...


class _Clock(NamedTuple):
    """A model as a timeline sees it: with no carry, and the known part of its discounting."""

    model: Any

    def growth(self, t: Array) -> Array:
        return jnp.ones_like(t)

    def discount(self, t: Array) -> Array:
        return jnp.exp(-self.model.trend(t))

    def breaks(self) -> Array:
        return self.model.breaks() if hasattr(self.model, "breaks") else jnp.zeros(0)


def timeline_of(model: Any, shares: np.ndarray, dates: Array) -> Timeline:
    """The times up to the last of `dates`."""
    # The slope of `max` finds its entry by equality, which fails if XLA rounds the dates two ways.
    return timeline(_Clock(model), dates[dates.argmax()], shares, dates)


def moments(model: Any, x: Array, step: Step, tamed: bool = True) -> tuple[Array, Array]:
    """The mean and the standard deviation of each factor's move.

    If `tamed`, a drift that pulls back is taken as linear over the step, as it is in a Gaussian
    model. The step is then stable however long it is.
    """
    slopes, (drift, diffusion) = jax.jacfwd(
        lambda x: (lambda both: (both[0], both))(model.motion(x, step.middle)), has_aux=True
    )(x)
    pull = jnp.where(jnp.diag(slopes) > 0, 0, jnp.diag(slopes)) * step.length * tamed
    stdev = diffusion * safe_sqrt(step.length) * jnp.sqrt(exp_remainder(2 * pull))
    return drift * step.length * exp_remainder(pull), stdev


def over_scenarios(function: Any, *arrays: Array) -> Any:
    """Map a function of one scenario over the last axis."""
    return jax.vmap(function, -1, -1)(*arrays)
