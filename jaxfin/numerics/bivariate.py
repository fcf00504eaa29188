"""The distribution function of two correlated standard normals."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.normal import cdf, pdf
from jaxfin.numerics.quadrature import gauss


@jax.custom_jvp
def bivariate_cdf(x: Array, y: Array, rho: Array) -> Array:
    """P(X <= x, Y <= y) by Owen's T function, to an absolute error of 1e-15."""
    tiny = float(jnp.finfo(jnp.result_type(x, y, rho)).tiny) ** 0.25
    x, y = (jnp.where(jnp.abs(z) < tiny, tiny, z) for z in (x, y))
    root = jnp.maximum(jnp.sqrt((1 - rho) * (1 + rho)), tiny)
    wedges = _owen(x, (y - rho * x) / (x * root)) + _owen(y, (x - rho * y) / (y * root))
    return jnp.clip((cdf(x) + cdf(y) - ((x > 0) != (y > 0))) / 2 - wedges, 0, 1)


@bivariate_cdf.defjvp
def _bivariate_cdf_jvp(
    primals: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    (x, y, rho), (dx, dy, d_rho) = primals, tangents
    root = jnp.sqrt(jnp.maximum((1 - rho) * (1 + rho), jnp.finfo(rho.dtype).eps ** 2))
    given_x, given_y = (y - rho * x) / root, (x - rho * y) / root
    tangent = pdf(x) * (cdf(given_x) * dx + pdf(given_x) / root * d_rho)
    return bivariate_cdf(x, y, rho), tangent + pdf(y) * cdf(given_y) * dy


def _owen(h: Array, a: Array) -> Array:
    """The integral of exp(-h^2 (1 + t^2) / 2) / (2 pi (1 + t^2)) over t from 0 to `a`."""
    h, sign, a = jnp.abs(h), jnp.sign(a), jnp.abs(a)
    steep = a > 1  # Then it follows from the integral to 1 / a.
    height, end = jnp.where(steep, a * h, h), jnp.where(steep, 1 / a, a)
    nodes, weights = gauss(16, end.ndim)
    square = 1 + (end * nodes) ** 2
    integral = end * (weights * jnp.exp(-(height**2) * square / 2) / square).sum(0) / (2 * jnp.pi)
    p, q = cdf(-h), cdf(-height)
    return sign * jnp.where(steep, (p + q) / 2 - p * q - integral, integral)
