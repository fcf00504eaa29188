"""First passage of a Brownian motion that starts at 0, over one unit of time.

It ends with mean `drift` and standard deviation `stdev`, which is above 0. `level` is at least 0:
for a level below the start, turn the signs of the level and the drift.
"""

import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.normal import cdf, log_cdf, pdf


def stays_below(level: Array, end: Array, drift: Array, stdev: Array) -> Array:
    """The chance of never reaching `level` and of ending below `end`, by reflection."""
    end = jnp.where(end < level, end, level)
    mirrored = _scaled_cdf(2 * drift * level / stdev**2, (end - 2 * level - drift) / stdev)
    return cdf((end - drift) / stdev) - mirrored


def paid_at_hit(level: Array, drift: Array, stdev: Array, rate: Array) -> Array:
    """The value of 1 paid on reaching `level` in time, discounted at `rate` of either sign."""
    y, m = level / stdev, drift / stdev
    square = m * m + 2 * rate
    small = square < 0.25

    root = jnp.sqrt(jnp.where(small, 1, square))
    lag = jnp.where(m > 0, 2 * rate / (root + jnp.abs(m)), root - m)  # root - m, with all digits
    closed = _scaled_cdf(-y * lag, root - y) + _scaled_cdf(y * (m + root), -root - y)

    # The root may be imaginary. Expand in its square, over the moments of the passage time.
    y, m, square = (jnp.where(small & (y < 30), x, 0) for x in (y, m, square))
    moment = series = 2 * cdf(-y)
    factor, edge = jnp.ones_like(series), 2 * y * pdf(y)
    for n in range(1, 20):
        moment, factor = (edge - y * y * moment) / (2 * n - 1), factor * square / (-2 * n)
        series += factor * moment
    return jnp.where(small, jnp.where(level < 30 * stdev, jnp.exp(m * y) * series, 0), closed)


def _scaled_cdf(log_scale: Array, x: Array) -> Array:
    """exp(log_scale) N(x), where the first may overflow and the second vanish."""
    return jnp.exp(jnp.minimum(log_scale + log_cdf(x), 30))
