"""The noncentral chi-square law and its integral, differentiable in every argument."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxfin.numerics.quadrature import gauss

_NODES, _TERMS = 48, 40


def marcum(
    order: Array, level: Array, mean: Array, gap: Array, power: int = 1
) -> tuple[Array, Array]:
    """The chances that X is below and above `level`, each with its own relative accuracy.

    2 X is noncentral chi-square, with 2 `order` degrees and the noncentrality 2 `mean`. `gap` is
    level - mean, with all its digits. With `power` 2 they are E max(level - X, 0) and
    E max(X - level, 0).

    This inverts the Laplace transform along the path of steepest descent, where the integrand does
    not oscillate. The path stays put under differentiation.
    """
    exponent, weights, w, outside = _integrand(order, level, mean, gap)
    integral = (jnp.exp(exponent) * weights / w**power).imag.sum(0)
    residue = 1 if power == 1 else gap - order
    below = jnp.where(outside, integral, integral + residue)
    return below, (-1) ** power * jnp.where(outside, integral - residue, integral)


def log_density(order: Array, level: Array, mean: Array) -> Array:
    """That of X at `level`, however far into a tail."""
    # Near 0 the path would cancel, and Poisson's mixture of gamma laws needs few terms.
    near, n = level * mean < 100, jnp.arange(_TERMS).reshape(-1, *[1] * jnp.ndim(level * mean))
    terms = (
        n * jnp.log(mean) + (order + n - 1) * jnp.log(level) - gammaln(n + 1.0) - gammaln(order + n)
    )
    series = jax.nn.logsumexp(terms, 0) - level - mean
    level, mean = (jnp.where(near, 20, x) for x in (level, mean))
    exponent, weights, _, _ = _integrand(order, level, mean, level - mean)
    largest = jax.lax.stop_gradient(exponent.real.max(0))
    integral = (jnp.exp(exponent - largest) * weights).imag.sum(0)
    return jnp.where(near, series, largest + jnp.log(integral))


def _integrand(order: Array, level: Array, mean: Array, gap: Array) -> tuple[Array, ...]:
    """Along the path: the exponent, the weights, z - 1; and if z = 1 is enclosed."""
    order, level, mean, gap = jnp.broadcast_arrays(order, level, mean, gap)
    nodes, weights = gauss(_NODES, order.ndim)
    angle, log_radius, turn, span, outside = _path(
        *jax.lax.stop_gradient((order, level, mean, gap)), nodes
    )

    # z - 1, for z = radius exp(i angle), which may be very near 1.
    real = jnp.expm1(log_radius) * jnp.cos(angle) - 2 * jnp.sin(angle / 2) ** 2
    w, log_z = real + 1j * jnp.exp(log_radius) * jnp.sin(angle), log_radius + 1j * angle
    z = jnp.exp(log_z)
    near = jnp.abs(w) < 0.5
    exponent = jnp.where(near, w * (gap + level * w) / z, w * (level - mean / z)) - order * log_z
    return exponent, span / jnp.pi * weights * z * (turn + 1j), w, outside


def _path(order: Array, level: Array, mean: Array, gap: Array, nodes: Array) -> tuple[Array, ...]:
    """Angles, the log of the radius and its slope, the last angle, and if z = 1 is enclosed."""
    order, product = jnp.maximum(order, 3), 4 * level * mean
    curvature = jnp.sqrt(order**2 + product)
    above_one = 2 * (order - gap) / (product / (curvature + order) + 2 * level)
    saddle = jnp.where(
        above_one > -0.5, jnp.log1p(above_one), jnp.log((order + curvature) / (2 * level))
    )
    width = curvature**-0.5
    clear = jnp.minimum(1.5 * width, 0.4)  # Of the pole at z = 1.
    start = jnp.where(jnp.abs(saddle) < clear, jnp.where(saddle < 0, -clear, clear), saddle)
    span = jnp.minimum(10 * width, 3.0)

    def rise(angle: Array) -> Array:
        stretch = angle / jnp.sin(angle)
        root = jnp.sqrt((order * stretch) ** 2 + product)
        extra = jnp.where(angle < 0.01, angle**2 / 6 * (1 + 7 * angle**2 / 60), stretch - 1)
        return jnp.log1p(
            order * extra * (1 + order * (stretch + 1) / (root + curvature)) / (order + curvature)
        )

    angle = span * nodes
    lift, turn = jax.jvp(rise, (angle,), (jnp.ones_like(angle),))
    return angle, start + lift, turn, span, start > 0
