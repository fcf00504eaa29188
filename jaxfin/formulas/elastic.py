"""Options on a forward whose vol is a power of it, and which is absorbed at 0."""

import jax.numpy as jnp
from jax import Array

from jaxfin.formulas.black import black, intrinsic
from jaxfin.numerics.limits import at_least
from jaxfin.numerics.marcum import marcum

_NEAR_LOGNORMAL = 2e-3  # In 2 (1 - beta).


def cev(forward: Array, strike: Array, stdev: Array, beta: Array, is_call: Array) -> Array:
    """Schroder's formula, where `stdev` is the local one of the log at today's forward.

    As beta nears 1 its arguments grow without limit, so there it is a parabola through Black's.
    """
    lognormal, eta = black(forward, strike, stdev, is_call), 2 * (1 - beta)
    random = (stdev > jnp.finfo(stdev.dtype).eps ** (1 / 3)) & (strike > 0)
    stdev, strike = jnp.where(random, stdev, 0.1), jnp.where(random, strike, forward)
    near = eta < _NEAR_LOGNORMAL
    etas = jnp.stack(
        [jnp.where(near, _NEAR_LOGNORMAL, eta), jnp.full_like(eta, 2 * _NEAR_LOGNORMAL)]
    )
    etas = etas.reshape(2, *[1] * (lognormal.ndim - eta.ndim), *eta.shape)

    x = 2 / (etas * stdev) ** 2
    log = jnp.clip(etas * jnp.log(strike / forward), -60, 60)
    y, gap = x * jnp.exp(log), x * jnp.expm1(log)
    asset, cash = marcum(1 + 1 / etas, y, x, gap), marcum(1 / etas, x, y, -gap)
    first, second = jnp.where(
        is_call, forward * asset[1] - strike * cash[0], strike * cash[1] - forward * asset[0]
    )

    s = eta / _NEAR_LOGNORMAL
    parabola = (
        lognormal + s * (2 - s) * (first - lognormal) + s * (s - 1) / 2 * (second - lognormal)
    )
    value = at_least(jnp.where(near, parabola, first), intrinsic(forward, strike, is_call))
    return jnp.where(random, value, lognormal)


def square_root_call(grown: Array, strike: Array, paid: Array, scale: Array) -> Array:
    """A call on a square-root process that would end at `grown` but for the cash that is `paid`.

    `scale` is half the variance for each unit of the spot. Cox and Ross's series of gamma laws has
    the Laplace transform of a noncentral chi-square's shortfall.
    """
    random = scale > jnp.finfo(scale.dtype).eps ** 0.75 * grown
    scale = jnp.where(random, scale, grown)
    value = (
        scale
        * marcum(paid / scale, grown / scale, strike / scale, (grown - strike) / scale, power=2)[0]
    )
    return jnp.where(random, at_least(value, 0), jnp.maximum(grown - paid - strike, 0))
