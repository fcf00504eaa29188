"""The laws of first passage and of the running extremes of a Brownian motion."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.arrays import as_array, common_shape, is_traced, require
from jaxfin.core.batch import Batch, sanitize
from jaxfin.core.fields import NON_NEGATIVE, Real, field
from jaxfin.formulas.black import least_stdev, sign_of
from jaxfin.formulas.passage import paid_at_hit, stays_below
from jaxfin.numerics.derivatives import slope
from jaxfin.numerics.limits import safe_sqrt


class BrownianMotion(Batch):
    """Y = drift t + vol W, from 0. The log of a Black-Scholes spot over today's is one.

    A `level` may lie on either side of 0.

    >>> print(f"{BrownianMotion(drift=0, vol=1).hit_probability(1.96, t=1):.3f}")
    0.050
    """

    drift: Real = field()
    vol: Real = field(at_least=0)

    def hit_probability(self, level: Any, t: Any) -> Array:
        """The chance of reaching `level` by `t`."""
        return self.hit_value(level, t, rate=0.0)

    def hit_density(self, level: Any, t: Any) -> Array:
        """The density, at `t`, of the time when `level` is first reached."""
        return self._evaluate(_hit_density, t, level=level)

    def hit_value(self, level: Any, t: Any, rate: Any) -> Array:
        """The value of 1 paid on reaching `level` by `t`: the passage time's Laplace transform."""
        return self._evaluate(_hit_value, t, level=level, rate=rate)

    def maximum_cdf(self, level: Any, t: Any, end: Any = None) -> Array:
        """The chance that Y stays below `level` up to `t`, and is below `end` then."""
        return self._evaluate(_maximum_cdf, t, level=level, end=level if end is None else end)

    def minimum_cdf(self, level: Any, t: Any) -> Array:
        """The chance that Y has been at or below `level` by `t`."""
        return 1 - self.replace(drift=-self.drift).maximum_cdf(-as_array("level", level), t)

    def _evaluate(self, law: Callable[..., Array], t: Any, **given: Any) -> Array:
        arrays = {name: as_array(name, x) for name, x in {"t": t, **given}.items()}
        if not is_traced(arrays):
            require("t", arrays["t"], NON_NEGATIVE.contains(arrays["t"]), str(NON_NEGATIVE))
            for name, x in arrays.items():
                require(name, x, np.isfinite(x), "finite")
        common_shape({"the motion": self.shape} | {name: x.shape for name, x in arrays.items()})
        value: Array = _masked(law, self, *arrays.values())
        return value

    def _over(self, t: Array) -> tuple[Array, Array]:
        return self.drift * t, least_stdev(self.vol * safe_sqrt(t))


@partial(jax.jit, static_argnums=0)
def _masked(law: Callable[..., Array], motion: BrownianMotion, t: Array, *others: Array) -> Array:
    motion, sound = sanitize(motion)
    sound &= NON_NEGATIVE.contains(t) & jnp.isfinite(sum(others))
    return jnp.where(sound, law(motion, *(jnp.where(sound, x, 1) for x in (t, *others))), jnp.nan)


def _hit_value(motion: BrownianMotion, t: Array, level: Array, rate: Any) -> Array:
    (drift, stdev), toward = motion._over(t), sign_of(level >= 0)
    return paid_at_hit(toward * level, toward * drift, stdev, rate * t)


def _hit_density(motion: BrownianMotion, t: Array, level: Array) -> Array:
    return slope(lambda t: _hit_value(motion, t, level, 0.0), t)


def _maximum_cdf(motion: BrownianMotion, t: Array, level: Array, end: Array) -> Array:
    below = stays_below(jnp.where(level > 0, level, 1), end, *motion._over(t))
    return jnp.where(level > 0, below, 0)
