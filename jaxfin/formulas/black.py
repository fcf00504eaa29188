"""Black's formula: an option on a lognormal forward.

The forward and the strike may both be discounted, and then so is the price. `stdev` is the
standard deviation of the log of the forward at expiry: the vol times the root of the time.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxfin.numerics.elementary import log, stored
from jaxfin.numerics.limits import at_least
from jaxfin.numerics.normal import mills_ratio, pdf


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
    return _Tails.of(_distance(forward, strike, stdev), stdev).value(forward, strike, is_call)


def _distance(forward: Array, strike: Array, stdev: Array) -> Array:
    """`a`, which without variance is as good as infinite off the strike, and 0 on it."""
    a = jnp.abs(log(forward / strike)) / stdev - stdev / 2
    return jnp.where(_is_smooth(forward, strike, stdev), a, jnp.where(forward == strike, 0, 1e3))


class _Tails(NamedTuple):
    a: Array
    density: Array
    near: Array
    far: Array
    """The Mills ratios of |a| and of a + stdev."""

    @classmethod
    def of(cls, a: Array, stdev: Array) -> "_Tails":
        return cls(a, pdf(a), mills_ratio(jnp.abs(a)), mills_ratio(a + stdev))

    def value(self, forward: Array, strike: Array, is_call: Array) -> Array:
        a, density, near, far = self
        share = jnp.where(a < 0, 1, 0) + density * (jnp.where(a < 0, -1, 1) * near - far)
        time_value = jnp.minimum(forward, strike) * share
        return intrinsic(forward, strike, is_call) + jnp.where(time_value > 0, time_value, 0)


class _Terms(NamedTuple):
    """All that any derivative needs. Their own derivatives are in terms of them."""

    value: Array
    d1: Array
    chances: tuple[Array, Array]
    """N(w d1) and N(w d2)."""
    densities: tuple[Array, Array]


@jax.custom_jvp
def _terms(forward: Array, strike: Array, stdev: Array, is_call: Array) -> _Terms:
    """From the one exponential and the two ratios that the value takes."""
    a, density, near, far = tails = _Tails.of(stored(_distance(forward, strike, stdev)), stdev)
    is_above = forward > strike
    ratio = jnp.minimum(forward, strike) / jnp.maximum(forward, strike)
    thin = density * jnp.where(forward == strike, 1, jnp.where(density > 0, ratio, 0))
    is_out = is_above != is_call
    close = jnp.where(is_out == (a < 0), 1 - density * near, density * near)
    distant = jnp.where(is_out, thin * far, 1 - thin * far)

    def in_order(of_a: Array, other: Array) -> tuple[Array, Array]:
        return jnp.where(is_above, other, of_a), jnp.where(is_above, of_a, other)

    d1 = jnp.where(is_above, a + stdev, -a)
    value, (first, second) = stored(tails.value(forward, strike, is_call)), in_order(close, distant)
    found = _Terms(value, d1, (stored(first), stored(second)), in_order(density, thin))
    return jax.tree.map(lambda x: jnp.broadcast_to(x, value.shape), found)  # type: ignore[no-any-return]


def _along(slopes: Sequence[Any], tangents: Sequence[Any], like: Array) -> Array:
    terms = (s * t for s, t in zip(slopes, tangents, strict=False) if type(t) is not SymbolicZero)
    return sum(terms, jnp.zeros_like(like))


def _slopes(found: _Terms, forward: Array, is_call: Array) -> list[Array]:
    sign = sign_of(is_call)
    return [sign * found.chances[0], -sign * found.chances[1], forward * found.densities[0]]


def _black_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # The price is computed in pieces that meet at the money, where autodiff would see a kink.
    found = _terms(*primals)
    return found.value, _along(_slopes(found, primals[0], primals[3]), tangents, found.value)


def _terms_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[_Terms, _Terms]:
    (forward, _, stdev, is_call), found = primals, _terms(*primals)
    value, d1, _, (first, second) = found
    is_smooth, d2, sign = _is_smooth(*primals[:3]), d1 - stdev, sign_of(is_call)
    f, k, s = (jnp.where(is_smooth, x, 1) for x in primals[:3])
    one = _along([is_smooth * x / s for x in (1 / f, -1 / k, -d2)], tangents, value)
    two = one - _along([1], tangents[2:], value)
    moves = (sign * first * one, sign * second * two), (-(d1 * first) * one, -(d2 * second) * two)
    return found, _Terms(_along(_slopes(found, forward, is_call), tangents, value), one, *moves)


black.defjvp(_black_jvp, symbolic_zeros=True)
_terms.defjvp(_terms_jvp, symbolic_zeros=True)


def _is_smooth(forward: Array, strike: Array, stdev: Array) -> Array:
    least = float(jnp.finfo(jnp.result_type(stdev)).tiny) ** 0.2
    return jnp.asarray((stdev > least) & (strike > 0) & (forward > 0))


def d_plus(forward: Array, strike: Array, stdev: Array) -> Array:
    """d1, which without variance is as good as infinite off the strike, and 0 on it."""
    smooth = _is_smooth(forward, strike, stdev)
    ratio = jnp.where(smooth, forward, 1) / jnp.where(smooth, strike, 1)
    d1 = log(ratio) / jnp.where(smooth, stdev, 1) + stdev / 2
    return jnp.where(smooth, d1, 1e3 * jnp.sign(forward - strike))


def least_stdev(stdev: Array) -> Array:
    """A standard deviation that can be divided by, and is otherwise as good as 0 if it was."""
    return at_least(stdev, float(jnp.finfo(stdev.dtype).eps) ** 0.9)


def sign_of(flag: Array) -> Array:
    """1 for true, as for a call, and -1 for false."""
    return jnp.where(flag, 1.0, -1.0)
