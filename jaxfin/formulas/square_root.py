"""The square-root process, which is CIR's rate and Heston's variance."""

import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.complex_plane import reciprocal, sqrt
from jaxfin.numerics.elementary import log
from jaxfin.numerics.limits import exp_remainder, log_remainder, safe_sqrt
from jaxfin.numerics.normal import cdf


def decay_rate(start: Array, drift: Array, speed: Array, sigma: Array, q: Array, t: Array) -> Array:
    """The R for which E exp(-q/2 * integral of v over [0, t]) = exp(-R t).

    Here dv = (drift - speed v) dt + sigma sqrt(v) dW from v = start; `speed` and `q` may be
    complex. The Riccati solution is written with exp(-d t), which keeps the logarithm on its
    principal branch, and with sigma^2, d and t cancelled from every denominator.
    """
    # With no speed and no sigma, d has a branch point that the result lacks: step just off it.
    floor = float(jnp.finfo(sigma.dtype).eps) ** 0.7
    speed = speed + jnp.where(jnp.abs(speed.real) + sigma < floor, floor, 0)
    d = sqrt(speed**2 + sigma**2 * q)
    inverse = reciprocal(jnp.where(speed + d == 0, 1, speed + d))
    gap = -(sigma**2) * q * inverse  # speed - d, without the cancellation
    rest = d * exp_remainder(-d * t, 2)
    mean = 1 - rest * t  # That of exp(-d s), for s from 0 to t.
    y = gap * mean * t / 2
    from_start = mean * reciprocal(2 + 2 * y)
    from_drift = t * inverse * (rest + gap * mean**2 * log_remainder(y) / 2)
    return q * (start * from_start + drift * from_drift)


def quadratic_exponential(
    start: Array, drift: Array, speed: Array, sigma: Array, t: Array, normal: Array, exposure: Array
) -> tuple[Array, Array]:
    """Andersen's draw of v at `t`, which has the true mean and variance and is never negative.

    With it comes `exposure` (v - mean) / sigma, less the constant that gives its exponential the
    mean 1. That is NaN if the step is so long that no such constant exists.
    """
    span = t * exp_remainder(-speed * t)
    kept, added = start * (1 - speed * span), drift * span
    mean = kept + added
    alive = mean > float(jnp.finfo(mean.dtype).tiny) ** 0.2
    ratio = safe_sqrt(span * (kept + added / 2)) / jnp.where(alive, mean, 1)
    psi = (sigma * ratio) ** 2  # The variance over the squared mean.
    wide = psi > 1.5

    # While psi is small, v is the square of a normal variable;
    room = 2 - jnp.where(wide, 1, psi)
    scale = jnp.where(wide, 0, ratio) * jnp.sqrt(1 / (room + jnp.sqrt(2 * room)))
    c = sigma * scale
    size = mean / (1 + c * c)
    a = 2 * exposure * size * scale
    bend = 1 - a * c
    squared = size * (1 + c * normal) ** 2
    squared_shock = a * normal * (1 + c * normal / 2) - a * a / (2 * bend)

    # and beyond that it is 0, or with the chance `positive` exponential.
    positive = 2 / (jnp.where(wide, psi, 2) + 1)
    tail_mean, slope = mean / positive, jnp.where(wide, exposure, 0) / jnp.where(wide, sigma, 1)
    exponential = tail_mean * jnp.maximum(log(positive / cdf(-normal)), 0)
    margin = 1 - slope * tail_mean

    moment = jnp.where(wide, 1 - positive + positive / margin, bend)
    shock = jnp.where(wide, slope * exponential, squared_shock) - jnp.where(wide, 1, -0.5) * log(
        moment
    )
    sound = (margin > 0) & (bend > 0)
    return jnp.where(wide, exponential, squared), jnp.where(sound, shock, jnp.nan)
