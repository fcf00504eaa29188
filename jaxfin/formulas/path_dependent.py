"""Barriers and lookbacks on a lognormal asset with constant carry, watched continuously."""

import jax.numpy as jnp
from jax import Array

from jaxfin.formulas.black import sign_of
from jaxfin.formulas.horizon import Horizon
from jaxfin.formulas.passage import paid_at_hit, stays_below
from jaxfin.numerics.normal import cdf, log_cdf, pdf
from jaxfin.numerics.quadrature import gauss


def knock_out(
    asset: Horizon, strike: Array, is_call: Array, barrier: Array, is_up: Array
) -> tuple[Array, Array, Array]:
    """The option if the barrier is never reached; 1 paid at expiry then; 1 paid on reaching it.

    The spot must be on the near side of the barrier.
    """
    toward, stdev = sign_of(is_up), asset.stdev
    level = toward * jnp.log(barrier / asset.spot)
    least = float(jnp.finfo(level.dtype).tiny) ** 0.2
    end = toward * jnp.log(jnp.where(strike > least, strike, least) / asset.spot)

    def chances(drift: Array) -> tuple[Array, Array]:
        """Those of surviving, and of surviving and ending in the money."""
        alive, far = (stays_below(level, x, toward * drift, stdev) for x in (level, end))
        return alive, jnp.where(is_call == is_up, alive - far, far)

    # Under the measures of cash and of the asset.
    (alive, paid), (_, delivered) = (chances(asset.carry + s * stdev**2) for s in (-0.5, 0.5))
    discount = jnp.exp(-asset.rate)
    option = asset.spot * jnp.exp(-asset.dividend) * delivered - strike * discount * paid
    at_hit = paid_at_hit(level, toward * (asset.carry - stdev**2 / 2), stdev, asset.rate)
    return sign_of(is_call) * option, discount * alive, at_hit


def beyond_extreme(asset: Horizon, level: Array, is_maximum: Array) -> Array:
    """The value of how far the path's maximum or minimum will pass `level`, paid at expiry.

    `level` is no nearer than the spot. This is a European option, and the premium of Goldman,
    Sosin and Gatto.
    """
    w, stdev, distance = sign_of(is_maximum), asset.stdev, jnp.log(asset.spot / level)
    power, middle = 2 * asset.carry / stdev**2, distance / stdev + stdev / 2

    def terms(k: Array) -> tuple[Array, Array]:
        grown = jnp.exp(k * stdev**2 / 2) * cdf(w * (middle + k * stdev / 2))
        mirrored = log_cdf(w * (middle - k * stdev / 2)) - k * distance
        return grown, jnp.exp(jnp.minimum(mirrored, 30))

    # The premium is (grown - mirrored) / power. Without carry that is 0 / 0: take the mean slope.
    small = jnp.abs(power) * (stdev + stdev**2 + jnp.abs(distance)) < 0.1
    grown, mirrored = terms(jnp.where(small, 0, power))
    nodes, weights = gauss(5, small.ndim)
    k = nodes * jnp.where(small, power, 0)
    density = jnp.exp(k * stdev**2 / 2) * pdf(middle + k * stdev / 2)
    near_grown, near_mirrored = terms(k)
    slopes = stdev**2 / 2 * near_grown + distance * near_mirrored + w * stdev * density
    quotient = (grown - mirrored) / jnp.where(small, 1, power)
    premium = jnp.where(small, (weights * slopes).sum(0), quotient)
    return asset.european(level, is_maximum) + w * asset.spot * jnp.exp(-asset.rate) * premium
