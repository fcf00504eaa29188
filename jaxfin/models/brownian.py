"""The laws of first passage and of the running extremes of a Brownian motion."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfin.core.arrays import as_array
from jaxfin.core.batch import Batch
from jaxfin.core.fields import Real, field
from jaxfin.core.queries import query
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
        return query(_hit_density, self, t=t, level=level)

    def hit_value(self, level: Any, t: Any, rate: Any) -> Array:
        """The value of 1 paid on reaching `level` by `t`: the passage time's Laplace transform."""
        return query(_hit_value, self, t=t, level=level, rate=rate)

    def maximum_cdf(self, level: Any, t: Any, end: Any = None) -> Array:
        """The chance that Y stays below `level` up to `t`, and is below `end` then."""
        return query(_maximum_cdf, self, t=t, level=level, end=level if end is None else end)

    def minimum_cdf(self, level: Any, t: Any) -> Array:
        """The chance that Y has been at or below `level` by `t`."""
        return 1 - self.replace(drift=-self.drift).maximum_cdf(-as_array("level", level), t)

    def _over(self, t: Array) -> tuple[Array, Array]:
        return self.drift * t, least_stdev(self.vol * safe_sqrt(t))


def _hit_value(motion: BrownianMotion, t: Array, level: Array, rate: Any) -> Array:
    (drift, stdev), toward = motion._over(t), sign_of(level >= 0)
    return paid_at_hit(toward * level, toward * drift, stdev, rate * t)


def _hit_density(motion: BrownianMotion, t: Array, level: Array) -> Array:
    return slope(lambda t: _hit_value(motion, t, level, 0.0), t)


def _maximum_cdf(motion: BrownianMotion, t: Array, level: Array, end: Array) -> Array:
    below = stays_below(jnp.where(level > 0, level, 1), end, *motion._over(t))
    return jnp.where(level > 0, below, 0)
