"""Integrals of exponential decay, which are right down to a speed of 0."""

import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.limits import exp_remainder
from jaxfin.numerics.quadrature import gauss


def decayed(speed: Array, t: Array) -> Array:
    """(1 - e^(-speed t)) / speed."""
    return t * exp_remainder(-speed * t)


def mean_product(a: Array, b: Array, t: Array) -> Array:
    """The mean of decayed(a, s) decayed(b, s) over s from 0 to `t`."""
    x, y = jnp.broadcast_arrays(a * t, b * t)
    slow, (nodes, weights) = x + y < 1, gauss(8, x.ndim)
    by_nodes = (weights * decayed(x, nodes) * decayed(y, nodes)).sum(0)
    # This closed form cancels where both decay slowly, and there the integrand is all but a cubic.
    closed = exp_remainder(-x, 2) + exp_remainder(-y, 2) - exp_remainder(-x) * exp_remainder(-y)
    return t**2 * jnp.where(slow, by_nodes, closed / jnp.where(slow, 1, x + y))


def decayed_product(a: Array, b: Array, t: Array) -> Array:
    """The integral of that product."""
    return t * mean_product(a, b, t)
