"""Hagan's implied vols for the SABR model. The forward and the strike are already shifted."""

import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.limits import exp_remainder, log_ratio


def lognormal_vol(
    forward: Array, strike: Array, t: Array, alpha: Array, beta: Array, rho: Array, nu: Array
) -> Array:
    strike = jnp.where(strike > 0, strike, forward)  # Any vol prices a strike of 0.
    log, vol = jnp.log(forward / strike), alpha * (forward * strike) ** ((beta - 1) / 2)
    square = ((1 - beta) * log) ** 2
    drift = ((1 - beta) * vol) ** 2 / 24 + rho * beta * nu * vol / 4 + (2 - 3 * rho**2) * nu**2 / 24
    return (
        vol / (1 + square / 24 + square**2 / 1920) * _smile(nu / vol * log, rho) * (1 + drift * t)
    )


def normal_vol(
    forward: Array, strike: Array, t: Array, alpha: Array, beta: Array, rho: Array, nu: Array
) -> Array:
    # With beta 0 the two enter only by their difference, and may be negative.
    logs = (forward > 0) & (strike > 0)
    f, k = jnp.where(logs, forward, 1), jnp.where(logs, strike, 1)
    log, middle = jnp.log(f / k), jnp.sqrt(f * k)
    backbone = k**beta * exp_remainder(log) / exp_remainder((1 - beta) * log)
    vol = alpha * middle ** (beta - 1)
    drift = (
        beta * (beta - 2) * vol**2 / 24 + rho * beta * nu * vol / 4 + (2 - 3 * rho**2) * nu**2 / 24
    )
    z = nu / alpha * (forward - strike) / middle**beta
    return jnp.where(logs | (beta == 0), alpha * backbone * _smile(z, rho) * (1 + drift * t), 0)


def _smile(z: Array, rho: Array) -> Array:
    """z / log((sqrt(1 - 2 rho z + z^2) + z - rho) / (1 - rho)), which is 1 at z = 0."""
    z, rho = jnp.where(z < 0, -z, z), jnp.where(z < 0, -rho, rho)  # Then nothing cancels.
    root = jnp.sqrt(1 - 2 * rho * z + z * z)
    slope = (1 + (z - 2 * rho) / (root + 1)) / (1 - rho)
    return 1 / (slope * log_ratio(slope * z))
