"""Black's formula: an option on a lognormal forward.

The forward and the strike may both be discounted, and then so is the price. `stdev` is the
standard deviation of the log of the forward at expiry: the vol times the root of the time.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxfin.numerics.elementary import log
from jaxfin.numerics.limits import at_least
from jaxfin.numerics.normal import cdf, mills_ratio, pdf


def intrinsic(forward: Array, strike: Array, is_call: Array) -> Array:
    """The payoff at today's forward. Its slope on the strike is the mean of the two sides."""
    return jnp.maximum(jnp.where(is_call, forward - strike, strike - forward), 0)


@jax.custom_jvp
def black(forward: Array, strike: Array, stdev: Array, is_call: Array) -> Array:
    """w (F N(w d1) - K N(w d2)), where w is 1 for a call and -1 for a put.

    The time value, over its limit min(F, K), is N(-a) - e^|log(F / K)| N(-a - stdev). Both terms
    carry the density n(a), and taking it out before they are subtracted keeps the relative
    accuracy far from the money.
    """
    # With no variance `a` is infinite, or NaN on the strike; either way no time value is added.
    a = jnp.abs(log(forward / strike)) / stdev - stdev / 2
    near, far = mills_ratio(jnp.abs(a)), mills_ratio(a + stdev)
    share = jnp.where(a < 0, 1, 0) + pdf(a) * (jnp.where(a < 0, -1, 1) * near - far)
    time_value = jnp.minimum(forward, strike) * share
    return intrinsic(forward, strike, is_call) + jnp.where(time_value > 0, time_value, 0)


def _black_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # The price is computed in pieces that meet at the money, where autodiff would see a kink.
    forward, strike, stdev, is_call = primals
    sign = sign_of(is_call)
    d1 = d_plus(forward, strike, stdev)
    slopes = sign * cdf(sign * d1), -sign * cdf(sign * (d1 - stdev)), forward * pdf(sign * d1)
    value = black(*primals)
    terms = [s * t for s, t in zip(slopes, tangents, strict=False) if type(t) is not SymbolicZero]
    return value, sum(terms, jnp.zeros_like(value))


black.defjvp(_black_jvp, symbolic_zeros=True)


def d_plus(forward: Array, strike: Array, stdev: Array) -> Array:
    """d1, which without variance is as good as infinite off the strike, and 0 on it."""
    smooth = (stdev > float(jnp.finfo(stdev.dtype).tiny) ** 0.2) & (strike > 0) & (forward > 0)
    ratio = jnp.where(smooth, forward, 1) / jnp.where(smooth, strike, 1)
    d1 = log(ratio) / jnp.where(smooth, stdev, 1) + stdev / 2
    return jnp.where(smooth, d1, 1e3 * jnp.sign(forward - strike))


def least_stdev(stdev: Array) -> Array:
    """A standard deviation that can be divided by, and is otherwise as good as 0 if it was."""
    return at_least(stdev, float(jnp.finfo(stdev.dtype).eps) ** 0.9)


def sign_of(flag: Array) -> Array:
    """1 for true, as for a call, and -1 for false."""
    return jnp.where(flag, 1.0, -1.0)
