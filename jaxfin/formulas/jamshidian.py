"""The right to take a stream of payments, when one number decides whether it is worth taking.

`values` are today's values of the payments, with their signs. The price is their sum, each times
the chance of exercise under its own forward measure: Jamshidian's decomposition.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.numerics.limits import at_least, exp_remainder
from jaxfin.numerics.marcum import marcum
from jaxfin.numerics.normal import cdf
from jaxfin.numerics.roots import rising_root

_HERMITE = 12


def _total(x: Array, args: tuple[Array, Array]) -> Array:
    return jnp.sum(args[0] * jnp.exp(-args[1] * x))


def _decompose(
    values: Array,
    sizes: Array,
    slopes: Array,
    ends: tuple[Any, Any],
    guess: Array,
    chances: Callable[[Array], tuple[Array, Array]],
) -> Array:
    """Payments are worth `sizes` e^(-slopes x) at expiry, and their sum crosses 0 at most once
    between the `ends`. `chances` are those that x is below and above a level."""
    below, above = (_total(end, (sizes, slopes)) > 0 for end in ends)
    crosses, first = below != above, jnp.arange(len(values)) == 0
    # Without a crossing any level will do: then the equation is 1 = e^(1 - x).
    args = (
        jnp.where(
            crosses, jnp.where(above, sizes, -sizes), jnp.where(first, -jnp.e, jnp.roll(first, 1))
        ),
        jnp.where(crosses, slopes, first),
    )
    noise = 4 * jnp.finfo(values.dtype).eps * jnp.abs(args[0]).sum()
    start = jnp.where(crosses, jnp.clip(jnp.nan_to_num(guess), *ends), 1)
    under, over = chances(rising_root(_total, args, start, *ends, noise))
    return at_least(values @ jnp.where(crosses, jnp.where(below, under, over), below), 0)


def _one_factor(values: Array, loadings: Array) -> Array:
    reach = 12 + jax.lax.stop_gradient(jnp.abs(loadings).max())
    return _decompose(
        values,
        values * jnp.exp(-(loadings**2) / 2),
        loadings,
        (-reach, reach),
        values.sum() / (values @ loadings),
        lambda z: (cdf(z + loadings), cdf(-z - loadings)),
    )


def gaussian(values: Array, exposures: Array, covariance: Array) -> Array:
    """The log of each bond falls by its row of `exposures` times one or two normal factors.

    With two, the one that decides is the direction in which the stream moves. What is left
    matters little, and is integrated by Gauss and Hermite's rule.
    """
    info, direction = jnp.finfo(values.dtype), values @ exposures
    least = float(info.tiny) ** 0.15
    stdev = jnp.sqrt(at_least(direction @ covariance @ direction, least))
    along = exposures @ (covariance @ direction) / stdev
    if len(covariance) == 1:
        return _one_factor(values, along)
    (a, b), (_, d) = covariance
    area = jnp.sqrt(at_least(a * d - b * b, info.eps**0.75 * (a + d) ** 2 + least**2))
    across = area * (direction[0] * exposures[:, 1] - direction[1] * exposures[:, 0]) / stdev
    nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE)
    tilted = values * jnp.exp(-across * (nodes[:, None] + across / 2))
    return jnp.dot(weights / weights.sum(), jax.vmap(_one_factor, (0, None))(tilted, along))


def square_root(
    values: Array,
    sizes: Array,
    slopes: Array,
    start: Array,
    drift: Array,
    speed: Array,
    sigma: Array,
    t: Array,
) -> Array:
    """At `t` they are `sizes` e^(-slopes r), where dr = (drift - speed r) dt + sigma sqrt(r) dW."""
    least = float(jnp.finfo(values.dtype).eps) ** 0.85
    variance, t = at_least(sigma**2, least), at_least(t, least)
    gamma = jnp.sqrt(speed**2 + 2 * variance)
    grown = 2 / (variance * t * exp_remainder(-gamma * t))
    rho = grown * jnp.exp(-gamma * t)
    scale = rho + (speed + gamma) / variance + slopes
    mean = start * rho * grown / scale

    def chances(rate: Array) -> tuple[Array, Array]:
        level = at_least(rate, least) * scale
        return marcum(2 * drift / variance, level, mean, level - mean)

    return _decompose(values, sizes, slopes, (0.0, 10.0), start, chances)
