"""Hull and White's expansion of a price in the moments of a mean lognormal variance."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.numerics.derivatives import derivatives

_HALVINGS = 6


def is_useful(variance: Array) -> Array:
    """At 1 the error is some 4% of the price at the money. At 2 it is 60%, and grows unbounded."""
    return variance <= 1 + 1e-6


def mean_variance_series(price: Callable[[Array], Array], drift: Array, variance: Array) -> Array:
    """The mean of `price` at the path's mean variance over today's, to the third moment.

    `drift` and `variance` are those of the log-variance's motion over the option's life. The
    moments are the top row of a matrix exponential, in which nothing cancels.
    """
    n = np.arange(4)
    diagonal = n * drift[..., None] + n * (n - 1) / 2 * variance[..., None]
    small = (diagonal[..., None] * np.eye(4) + np.eye(4, k=1)) / 2**_HALVINGS
    power = jnp.eye(4)
    for term in range(12, 0, -1):
        power = np.eye(4) + small @ power / term
    for _ in range(_HALVINGS):
        power = power @ power
    mean, square, cube = (power[..., 0, j] * factorial for j, factorial in [(1, 1), (2, 2), (3, 6)])
    second, third = square - mean**2, cube - 3 * mean * square + 2 * mean**3
    value, _, bend, twist = derivatives(lambda change: price(mean + change), 3)
    return value + bend * second / 2 + twist * third / 6
