"""The standard normal distribution."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.elementary import horner

ROOT_TWO_PI = math.sqrt(2 * math.pi)

# A rational minimax fit to the Mills ratio on [0, 60], made in 60-digit arithmetic. Its relative
# error is 1.1e-16, and every coefficient is positive, so nothing cancels.
_NUMERATOR = (
    1.2533141373155003,
    1.9640896571902964,
    1.520754716247626,
    0.7479947756388565,
    0.25515058604863833,
    0.062360192891966586,
    0.010922276809376035,
    0.001326997990379883,
    0.00010231271546517474,
    3.874232297186549e-06,
)
_DENOMINATOR = (
    1.0,
    2.365001374307582,
    2.6003847917001983,
    1.755081193594929,
    0.8077398657519329,
    0.26586823092028455,
    0.06367944262586643,
    0.011024589520126526,
    0.0013308722227476858,
    0.0001023127154645548,
    3.87423229718894e-06,
)


def pdf(x: Array) -> Array:
    """The density."""
    return jnp.exp(-0.5 * x * x) / ROOT_TWO_PI


def mills_ratio(x: Array) -> Array:
    """The upper tail over the density, N(-x) / n(x), for x >= 0."""
    x = jnp.minimum(x, 1e3)  # Further out the density is 0, and the powers could overflow.
    return horner(_NUMERATOR, x) / horner(_DENOMINATOR, x)


@jax.custom_jvp
def cdf(x: Array) -> Array:
    """The distribution function, with full relative accuracy in the lower tail."""
    tail = pdf(x) * mills_ratio(jnp.abs(x))
    return jnp.where(x > 0, 1 - tail, tail)


cdf.defjvps(lambda dx, _, x: pdf(x) * dx)


def log_cdf(x: Array) -> Array:
    """The log of the distribution function, which stays finite far into the lower tail."""
    lower = jnp.where(x < -1, x, -1)
    ratio = jnp.where(lower < -1e3, -1 / lower, mills_ratio(-lower))
    near = cdf(jnp.where(x < -1, 0, x))
    return jnp.log(jnp.where(x < -1, ratio / ROOT_TWO_PI, near)) - jnp.where(x < -1, x * x / 2, 0)
