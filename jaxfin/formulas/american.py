"""The American put by the fixed point of Andersen, Lake and Offengenden.

The put is the European one plus the interest, less the dividends, earned while the spot is below
the exercise boundary. Asking that this be the intrinsic value on the boundary gives an equation
for it. Time runs from 0 to 1, and the boundary is that of a strike of 1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.chebyshev import chebvander

from jaxfin.formulas.horizon import Horizon
from jaxfin.numerics import loops
from jaxfin.numerics.elementary import log
from jaxfin.numerics.limits import at_least, safe_sqrt
from jaxfin.numerics.normal import cdf
from jaxfin.numerics.quadrature import gauss

_NODES, _POINTS, _ROUNDS, _PRICING_POINTS = 12, 12, 14, 20
_SETTLED = 9  # The e-folds of time left after which the boundary is the perpetual put's.

# The squared log of the boundary is a polynomial in the root of the time left, held at Chebyshev's
# points. The one at expiry, where it is 0, is left out.
_ROOTS = (1 - np.cos(np.pi * np.arange(_NODES + 1) / _NODES)) / 2
_EXPAND = np.linalg.inv(chebvander(2 * _ROOTS - 1, _NODES))[:, 1:]
# For each node, a rule in the angle whose sine and cosine are the roots of the time to exercise
# and of the time then left. The last point is expiry, which carries the European term.
_ANGLES, _WEIGHTS = (x * np.pi / 2 for x in gauss(_POINTS))
_WAITS = np.outer(np.append(np.sin(_ANGLES), 1), _ROOTS[1:])
_SPANS = np.outer(np.append(np.sin(2 * _ANGLES) * _WEIGHTS, 0), _ROOTS[1:] ** 2)
_LEFT = np.outer(np.append(np.cos(_ANGLES), 0), _ROOTS[1:])
_INTERPOLATE = chebvander(2 * _LEFT - 1, _NODES) @ _EXPAND


def has_one_boundary(rate: Array, dividend: Array) -> Array:
    """Whether a put is exercised at every spot below some level."""
    return (rate > 0) | ((rate == 0) & (dividend < 0))


def has_two_boundaries(rate: Array, dividend: Array) -> Array:
    """Whether a put is exercised only between two levels. With neither, it is European."""
    return (rate < 0) & (dividend < rate)


class Boundary(NamedTuple):
    """The spot below which a put is exercised."""

    limit: Array
    """Its log at expiry."""
    depth: Array
    """How far its log is below `limit`, at each node along the first axis."""
    horizon: Array
    """The time left beyond which it is that of the perpetual put."""
    log_perpetual: Array

    def log_today(self) -> Array:
        return jnp.where(self.horizon < 1, self.log_perpetual, self.limit - self.depth[-1])

    def log_at(self, left: Array) -> Array:
        x = 2 * safe_sqrt(jnp.minimum(left / self.horizon, 1)) - 1
        later = last = jnp.zeros_like(x)
        first, *rest = jnp.tensordot(_EXPAND, self.depth**2, 1)
        for coefficient in reversed(rest):  # Clenshaw's recurrence
            later, last = last, coefficient + 2 * x * last - later
        near = self.limit - safe_sqrt(first + x * last - later)
        return jnp.where(left > self.horizon, self.log_perpetual, near)


def _single(asset: Horizon) -> Horizon:
    """The asset where it has one boundary, a harmless one elsewhere, and with some variance."""
    one, floor = (
        has_one_boundary(asset.rate, asset.dividend),
        jnp.finfo(asset.stdev.dtype).eps ** 0.4,
    )
    rate, dividend = jnp.where(one, asset.rate, 0.1), jnp.where(one, asset.dividend, 0)
    return Horizon(asset.spot, at_least(rate, floor**3), dividend, at_least(asset.stdev, floor))


def put_boundary(asset: Horizon) -> Boundary:
    """The boundary, where there is just one."""
    rate, dividend, stdev = jnp.broadcast_arrays(*_single(asset)[1:])
    late = dividend > rate
    limit = jnp.log(jnp.where(late, rate, 1) / jnp.where(late, dividend, 1))
    drift = rate - dividend - stdev**2 / 2
    horizon = _SETTLED / jnp.maximum(_SETTLED, rate + (drift / stdev) ** 2 / 2)
    rate, dividend, stdev = rate * horizon, dividend * horizon, stdev * jnp.sqrt(horizon)

    def lead(table: np.ndarray) -> np.ndarray:
        return table.reshape(table.shape + (1,) * rate.ndim)

    waits, spans = lead(_WAITS), lead(_SPANS)
    at_expiry, spread = spans == 0, stdev * waits
    interest, dividends = (
        jnp.where(at_expiry, 1, x * spans) * jnp.exp(-x * waits**2) for x in (rate, dividend)
    )
    shift = (jnp.where(at_expiry, limit, 0) + (rate - dividend) * waits**2) / spread + spread / 2

    def improve(depth: Array, _: None) -> tuple[Array, None]:
        later = safe_sqrt(jnp.tensordot(_INTERPOLATE, depth**2, 1))
        d = (later - depth) / spread + shift
        # Summed term by term, which fuses into one loop; a reduction would wait on threads.
        ratio = sum(dividends * cdf(d)) / sum(interest * cdf(d - spread))
        return jnp.maximum(limit + log(ratio), 0), None

    # The first guess leaves the limit as the root of the time, and levels off at the perpetual's.
    log_perpetual = jnp.log(perpetual_boundary(rate, dividend, stdev))
    gap = -jnp.expm1(log_perpetual - limit)
    gap = jnp.clip(gap, jnp.finfo(gap.dtype).eps, 0.999)
    fall = jnp.where(late, 0.7, 2) * stdev * lead(_ROOTS[1:])
    guess = jax.lax.stop_gradient(-jnp.log1p(gap * jnp.expm1(-fall / gap)))
    depth, _ = loops.scan(improve, guess, length=_ROUNDS)
    return Boundary(limit, depth, horizon, log_perpetual)


def american_put(asset: Horizon, strike: Array) -> Array:
    """The price, unless the put `has_two_boundaries`."""
    european = asset.european(strike, jnp.array(False))
    exercisable = has_one_boundary(asset.rate, asset.dividend) & (strike > 0)
    rank = european.ndim  # The boundary is found at its own shape, with room for the nodes.
    asset = Horizon(*(jnp.reshape(x, (1,) * (rank - x.ndim) + x.shape) for x in asset))
    boundary, (spot, rate, dividend, stdev) = put_boundary(asset), _single(asset)
    ratio = jnp.where(spot > 0, spot, 1) / jnp.where(strike > 0, strike, 1)
    moneyness = jnp.log(ratio)
    distance = moneyness - boundary.log_today()

    waits, weights = _pricing_rule(*jax.lax.stop_gradient((distance, dividend - rate, stdev)))
    spread = stdev * jnp.sqrt(waits)
    d = (moneyness - boundary.log_at(1 - waits) + (rate - dividend) * waits) / spread + spread / 2
    earned = rate * jnp.exp(-rate * waits) * cdf(spread - d)
    earned -= dividend * ratio * jnp.exp(-dividend * waits) * cdf(-d)
    held = european + strike * (weights * earned).sum(0)
    value = jnp.where((distance > 0) & (spot > 0), held, strike - spot)
    return jnp.where(exercisable, value, european)


def _pricing_rule(distance: Array, fall: Array, stdev: Array) -> tuple[Array, Array]:
    """Times to exercise and their weights, on two panels.

    The first is graded to the time in which the spot can diffuse to the boundary, and ends where
    the forward, if it falls, would meet it. The second is graded to expiry.
    """
    middle = jnp.where(fall > 0, jnp.clip(distance / jnp.where(fall > 0, fall, 1), 0.02, 0.98), 0.5)
    # XLA does not vectorise a loop that joins two arrays, so each panel is chosen from both.
    nodes, weights = (np.concatenate([x, x]) for x in gauss(_PRICING_POINTS, distance.ndim))
    is_first = np.arange(len(nodes)).reshape(nodes.shape) < _PRICING_POINTS
    scale = jnp.clip(jnp.abs(distance) / stdev / 2, 1e-5, 1)
    reach = jnp.arcsinh(jnp.sqrt(middle) / scale)
    rising = jnp.exp(nodes * reach)
    sinh, cosh = scale * (rising - 1 / rising) / 2, scale * (rising + 1 / rising) / 2
    waits = jnp.where(is_first, sinh**2, 1 - (1 - middle) * nodes**2)
    return waits, 2 * weights * jnp.where(is_first, reach * sinh * cosh, (1 - middle) * nodes)


def perpetual_power(rate: Array, dividend: Array, stdev: Array) -> Array:
    """The p for which spot^-p solves the pricing equation: the greater of the two."""
    drift = rate - dividend - stdev**2 / 2
    root = safe_sqrt(drift**2 + 2 * rate * stdev**2)
    falling = drift < 0  # Each form is free of cancellation on its own side.
    return jnp.where(falling, 2 * rate, drift + root) / jnp.where(falling, root - drift, stdev**2)


def perpetual_boundary(rate: Array, dividend: Array, stdev: Array) -> Array:
    power = perpetual_power(rate, dividend, stdev)
    return power / (1 + power)


def perpetual_put(asset: Horizon, strike: Array) -> Array:
    """The put that never expires, where `asset` is seen over one year.

    At a negative rate it is exercised between two boundaries if the asset drifts up fast enough,
    and is otherwise worth more than any sum.
    """
    spot, rate, dividend, stdev = asset
    drift = rate - dividend - stdev**2 / 2
    finite = (rate >= 0) | ((drift > 0) & (drift**2 + 2 * rate * stdev**2 > 0))
    rate, sound = jnp.where(finite, rate, 0.1), (spot > 0) & (strike > 0)
    ratio = jnp.where(sound, spot, 1) / jnp.where(sound, strike, 1)

    def waiting(power: Array, wanted: Array) -> Array:
        """The value of exercise on reaching the boundary that belongs to `power`."""
        power = at_least(jnp.where(wanted, power, 1), jnp.finfo(power.dtype).eps ** 2)
        log_ratio = jnp.log(jnp.where(wanted, ratio, 1)) + jnp.log1p(1 / power)
        return strike / (1 + power) * jnp.exp(-power * log_ratio)

    upper = perpetual_power(rate, dividend, stdev)
    lower = -2 * rate / (stdev**2 * jnp.where(rate < 0, upper, 1))
    above = ratio * (1 + upper) > upper
    below = (rate < 0) & (ratio * (1 + lower) < lower)
    value = jnp.where(
        above, waiting(upper, above), jnp.where(below, waiting(lower, below), strike - spot)
    )
    value = jnp.where(sound, value, jnp.maximum(strike - spot, 0))
    return jnp.where(finite & (sound | (rate >= 0) | (strike == 0)), value, jnp.inf)
