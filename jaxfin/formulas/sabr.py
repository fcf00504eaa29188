"""Hagan's implied vols for the SABR model. The forward and the strike are already shifted."""

import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.limits import log_ratio


def lognormal_vol(
    forward: Array, strike: Array, t: Array, alpha: Array, beta: Array, rho: Array, nu: Array
) -> Array:
    strike = jnp.where(strike > 0, strike, forward)  # Any vol prices a strike of 0.
    log, vol = jnp.log(forward / strike), alpha * (forward * strike) ** ((beta - 1) / 2)
    drift = ((1 - beta) * vol) ** 2 / 24 + rho * beta * nu * vol / 4 + (2 - 3 * rho**2) * nu**2 / 24
    return vol / _sinh_ratio((1 - beta) * log) * _smile(nu / vol * log, rho) * (1 + drift * t)


def normal_vol(
    forward: Array, strike: Array, t: Array, alpha: Array, beta: Array, rho: Array, nu: Array
) -> Array:
    """With `beta` 0 the forward and the strike enter only by their difference, and may be negative.

    That is the usual form. The general one, which QuantLib also uses at 0, is the same but for
    terms of the third order in the log of their ratio.
    """
    logs = (forward > 0) & (strike > 0)
    f, k = jnp.where(logs, forward, 1), jnp.where(logs, strike, 1)
    log, vol = jnp.log(f / k), alpha * (f * k) ** ((beta - 1) / 2)
    backbone = (f * k) ** (beta / 2) * _sinh_ratio(log) / _sinh_ratio((1 - beta) * log)
    drift = (
        beta * (beta - 2) * vol**2 / 24 + rho * beta * nu * vol / 4 + (2 - 3 * rho**2) * nu**2 / 24
    )
    z = nu * jnp.where(beta == 0, (forward - strike) / alpha, log / vol)
    return jnp.where(logs | (beta == 0), alpha * backbone * _smile(z, rho) * (1 + drift * t), 0)


def _sinh_ratio(x: Array) -> Array:
    """sinh(x / 2) / (x / 2), cut short as in the paper."""
    return 1 + x**2 / 24 + x**4 / 1920


def _smile(z: Array, rho: Array) -> Array:
    """z / log((sqrt(1 - 2 rho z + z^2) + z - rho) / (1 - rho)), which is 1 at z = 0."""
    z, rho = jnp.where(z < 0, -z, z), jnp.where(z < 0, -rho, rho)  # Then nothing cancels.
    root = jnp.sqrt(1 - 2 * rho * z + z * z)
    slope = (1 + (z - 2 * rho) / (root + 1)) / (1 - rho)
    return 1 / (slope * log_ratio(slope * z))
