"""Functions of a complex number in real arithmetic, which a CPU vectorises.

They square their arguments, so they serve sizes from 1e-150 to 1e150. Real numbers, and float32,
which has no room for that, go to JAX's own functions.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.numerics import elementary
from jaxfin.numerics.elementary import Pair, cos_sin, horner

Function = Callable[[Array], Array]


def _in_place_of(
    usual: Function, slope: Callable[[Array, Array], Array]
) -> Callable[[Callable[[Array, Array], Pair]], Function]:
    """Make a function of z from one of its two parts. `slope` takes z and the function's value."""

    def decorate(by_parts: Callable[[Array, Array], Pair]) -> Function:
        fast = jax.custom_jvp(jax.jit(lambda z: jax.lax.complex(*by_parts(z.real, z.imag))))
        fast.defjvps(lambda dz, value, z: slope(z, value) * dz)
        return functools.wraps(by_parts)(lambda z: fast(z) if z.dtype == "complex128" else usual(z))

    return decorate


@_in_place_of(jnp.reciprocal, slope=lambda z, value: -value * value)
def reciprocal(x: Array, y: Array) -> Pair:
    scale = 1 / (x * x + y * y)
    return x * scale, -y * scale


@_in_place_of(jnp.exp, slope=lambda z, value: value)
def exp(x: Array, y: Array) -> Pair:
    size, (cos, sin) = jnp.exp(x), cos_sin(y)
    return size * cos, size * sin


@_in_place_of(jnp.sqrt, slope=lambda z, value: reciprocal(2 * value))
def sqrt(x: Array, y: Array) -> Pair:
    """The principal root of any number but 0."""
    large = jnp.sqrt((jnp.sqrt(x * x + y * y) + jnp.abs(x)) / 2)
    small = y / (2 * large)
    return jnp.where(x < 0, jnp.abs(small), large), jnp.where(x < 0, jnp.copysign(large, y), small)


@_in_place_of(jnp.log, slope=lambda z, value: reciprocal(z))
def log(x: Array, y: Array) -> Pair:
    """The principal logarithm, with an error like that from rounding z."""
    square = x * x + y * y
    # The tangent of half the angle from the real axis, then of an eighth of it.
    tangent = y / (jnp.sqrt(square) + jnp.abs(x))
    for _ in range(2):
        tangent /= 1 + jnp.sqrt(1 + tangent**2)
    angle = 8 * tangent * horner([(-1) ** n / (2 * n + 1) for n in range(11)], tangent**2)
    return elementary.log(square) / 2, jnp.where(x < 0, jnp.copysign(math.pi, y) - angle, angle)
