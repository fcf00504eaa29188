"""The quadratic approximation of Barone-Adesi and Whaley to an American option."""

import jax.numpy as jnp
from jax import Array

from jaxfin.formulas.american import has_one_boundary, perpetual_power
from jaxfin.formulas.black import d_plus, sign_of
from jaxfin.formulas.horizon import Horizon
from jaxfin.numerics.limits import at_least, exp_remainder
from jaxfin.numerics.normal import cdf
from jaxfin.numerics.roots import rising_root

_FARTHEST = 20.0  # In the log of the boundary over the strike.


def quadratic_boundary(asset: Horizon, is_call: Array) -> tuple[Array, Array]:
    """The log of the critical spot for a strike of 1, and the power of the spot in the premium."""
    one = has_one_boundary(*asset.as_put(asset.spot, is_call)[0][1:3])
    rate, dividend = (jnp.where(one, x, 0.1) for x in (asset.rate, asset.dividend))
    stdev = at_least(asset.stdev, jnp.finfo(asset.stdev.dtype).eps ** 0.4)
    # The premium solves the perpetual equation at the rate r / (1 - exp(-r T)).
    discount = 1 / exp_remainder(-rate)
    other = discount - rate + dividend
    call, put = (
        1 + perpetual_power(other, discount, stdev),
        -perpetual_power(discount, other, stdev),
    )
    power = jnp.where(is_call, call, put)
    far = sign_of(is_call) * _FARTHEST
    args = rate, dividend, stdev, power, is_call
    start = sign_of(is_call) * jnp.minimum(stdev + 0 * power, 1)
    return rising_root(_gain, args, start, jnp.minimum(far, 0), jnp.maximum(far, 0)), power


def _gain(log_spot: Array, args: tuple[Array, ...]) -> Array:
    """What exercise gains over holding, if the two have one slope there; its sign is a call's."""
    rate, dividend, stdev, power, is_call = args
    w, spot = sign_of(is_call), jnp.exp(log_spot)
    d = d_plus(spot * jnp.exp(-dividend), jnp.exp(-rate), stdev)
    return spot * _shortfall(dividend, w * d) * (1 - 1 / power) - _shortfall(rate, w * (d - stdev))


def _shortfall(rate: Array, d: Array) -> Array:
    """1 - exp(-rate) N(d), with all its digits."""
    return jnp.exp(-rate) * cdf(-d) - jnp.expm1(-rate)


def barone_adesi_whaley(asset: Horizon, strike: Array, is_call: Array) -> Array:
    """The price, unless the option has two boundaries."""
    w, (log_boundary, power) = sign_of(is_call), quadratic_boundary(asset, is_call)
    exercisable = has_one_boundary(*asset.as_put(strike, is_call)[0][1:3])
    log_ratio = jnp.log(asset.spot / jnp.where(strike > 0, strike, 1)) - log_boundary
    held = jnp.where(strike > 0, w * log_ratio < 0, w < 0)
    boundary = jnp.exp(log_boundary)
    at_boundary = w * (boundary - 1) - asset._replace(spot=boundary).european(jnp.ones(()), is_call)
    premium = strike * at_boundary * jnp.exp(power * jnp.where(w * log_ratio < 0, log_ratio, 0))
    european = asset.european(strike, is_call)
    return jnp.where(
        exercisable, jnp.where(held, european + premium, w * (asset.spot - strike)), european
    )
