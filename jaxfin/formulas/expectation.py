"""Expectations over lognormal variables, by adaptive quadrature."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.formulas.black import black
from jaxfin.numerics.limits import at_least, safe_sqrt
from jaxfin.numerics.normal import pdf
from jaxfin.numerics.quadrature import adaptive_rule

_REACH = 10.0  # Standard deviations, beyond the mass of a payoff that grows as the fourth power.


def lognormal_mean(payoff: Callable[[Array], Array], forward: Array, stdev: Array) -> Array:
    """The mean of a payoff of one lognormal variable; NaN where the rule does not resolve it.

    The nodes stay where they are and the density moves, so the payoff is never differentiated.
    """
    random = stdev > jnp.finfo(stdev.dtype).eps ** 0.5
    stdev = jnp.where(random, stdev, 0.1)
    mean = jnp.log(forward) - stdev**2 / 2
    centre, scale = jax.lax.stop_gradient((mean, stdev))

    def value(z: Array) -> Array:
        return payoff(jnp.exp(centre + scale * z))

    reach = _REACH + 4 * scale
    z, weights, resolved = adaptive_rule(lambda z: value(z) * pdf(z), -reach, reach)
    density = pdf((scale * z + (centre - mean)) / stdev) * scale / stdev
    ends = jnp.stack([-reach, reach])
    total, size = (weights * density) @ value(z), (weights * pdf(z)) @ jnp.abs(value(z))
    resolved &= jnp.abs(value(ends) * pdf(ends)).sum() <= 1e-9 * size + 1e-15
    certain = payoff(jnp.where(random, jax.lax.stop_gradient(forward), forward))
    return jnp.where(random, jnp.where(resolved, total, jnp.nan), certain)


def spread(forwards: Array, stdevs: Array, rho: Array, strike: Array, is_call: Array) -> Array:
    """An option on the first of two lognormal variables less the second.

    Given the second, it is Black's option on the first.
    """

    def given(z: Array, forwards: Array, stdevs: Array, rho: Array, strike: Array) -> Array:
        first, second = (
            forward * jnp.exp(shift * (z - shift / 2))
            for forward, shift in zip(forwards, (rho * stdevs[0], stdevs[1]), strict=True)
        )
        # With no variance left the kink would be sharp, and second derivatives would miss it.
        left = at_least(stdevs[0] ** 2 * (1 - rho**2), 1e-10 * (stdevs @ stdevs))
        cost = second + strike
        forward = jnp.where(is_call, first - cost, 0)
        option = black(first, jnp.where(cost > 0, cost, 1), safe_sqrt(left), is_call)
        return pdf(z) * jnp.where(cost > 0, option, forward)

    args = forwards, stdevs, rho, strike
    fixed = jax.lax.stop_gradient(args)
    reach = _REACH + fixed[1].max()
    z, weights, _ = adaptive_rule(lambda z: given(z, *fixed), -reach, reach)
    return weights @ given(z, *args)
