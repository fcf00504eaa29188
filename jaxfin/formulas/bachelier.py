"""Bachelier's formula, for an option on a normal forward, and its inverse.

`stdev` is the standard deviation of the forward itself. If it, the forward and the strike are all
discounted, so is the price.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.formulas.black import intrinsic, sign_of
from jaxfin.formulas.implied import price_bounds
from jaxfin.numerics.normal import ROOT_TWO_PI, cdf, mills_ratio, pdf
from jaxfin.numerics.roots import implicit_root, rising_root


@jax.custom_jvp
def bachelier(forward: Array, strike: Array, stdev: Array, is_call: Array) -> Array:
    """w (F - K) N(w d) + stdev n(d), where d = (F - K) / stdev."""
    d = jnp.abs(_distance(forward, strike, stdev))
    return intrinsic(forward, strike, is_call) + stdev * pdf(d) * (1 - d * mills_ratio(d))


@bachelier.defjvp
def _bachelier_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    d, sign = _distance(*primals[:3]), sign_of(primals[3])
    slope = sign * cdf(sign * d)
    return bachelier(*primals), slope * (tangents[0] - tangents[1]) + pdf(d) * tangents[2]


def _distance(forward: Array, strike: Array, stdev: Array) -> Array:
    gap = forward - strike
    near = (jnp.abs(gap) < 40 * stdev) & (stdev > float(jnp.finfo(stdev.dtype).tiny) ** 0.2)
    return jnp.where(near, gap / jnp.where(near, stdev, 1), 40 * jnp.sign(gap))


def implied_normal_stdev(price: Array, forward: Array, strike: Array, is_call: Array) -> Array:
    """The `stdev` at which `bachelier` gives `price`, which is at least the intrinsic value."""
    args = price, forward, strike, is_call
    price, forward, strike, is_call = jax.lax.stop_gradient(args)
    time_value, gap = price - intrinsic(forward, strike, is_call), jnp.abs(forward - strike)
    rounding = price_bounds(forward, strike, is_call)[2]
    known = jnp.where(time_value > rounding, time_value, 1)
    # The time value lies between stdev n(0) - gap / 2 and stdev n(0), and is 0 beyond 38 of them.
    low, high = jnp.maximum(ROOT_TWO_PI * known, gap / 38), ROOT_TWO_PI * (known + gap / 2)
    start = jnp.log(jnp.minimum(high, low + gap / 3))
    stdev = jnp.exp(rising_root(_log_excess, (known, gap), start, jnp.log(low), jnp.log(high)))
    return implicit_root(_mispricing, jnp.where(time_value > rounding, stdev, 0), args)


def _log_excess(log_stdev: Array, args: tuple[Array, Array]) -> Array:
    time_value, gap = args
    d = gap * jnp.exp(-log_stdev)
    return log_stdev - d * d / 2 + jnp.log((1 - d * mills_ratio(d)) / ROOT_TWO_PI / time_value)


def _mispricing(stdev: Array, args: tuple[Array, Array, Array, Array]) -> Array:
    price, forward, strike, is_call = args
    return bachelier(forward, strike, stdev, is_call) - price
