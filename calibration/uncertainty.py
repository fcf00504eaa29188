"""How well the quotes pin down each parameter."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration.box import Box
from calibration.least_squares import Point
from jaxfin.core.arrays import Shape
from jaxfin.numerics.linear import solve_positive

_FINEST = 1e-5  # Quotes are taken to be no more exact than this share of their size.


class Uncertainty(eqx.Module):
    """The fitted parameters, laid end to end along the last axis. Any days lead."""

    names: tuple[str, ...] = eqx.field(static=True)
    shapes: tuple[Shape, ...] = eqx.field(static=True)
    covariance: Any
    on_bound: Any
    unidentified: Any

    @property
    def labels(self) -> list[str]:
        return [
            name + (str(list(index)) if index else "")
            for name, shape in zip(self.names, self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]

    def errors(self) -> Any:
        xp = jnp if isinstance(self.covariance, Array) else np
        return xp.where(
            self.on_bound, xp.nan, xp.sqrt(xp.abs(xp.diagonal(self.covariance, 0, -2, -1)))
        )

    def by_name(self, values: Any) -> dict[str, Any]:
        ends = np.cumsum([0, *map(math.prod, self.shapes)])
        pieces = zip(self.names, self.shapes, ends, ends[1:], strict=False)
        return {n: values[..., a:b].reshape(values.shape[:-1] + s)[()] for n, s, a, b in pieces}

    def warnings(self, data: str = "quotes") -> list[str]:
        def listing(flags: Any) -> str:
            marked = np.array(self.labels)[np.reshape(flags, (-1, len(self.labels))).any(0)]
            return ", ".join(marked[:6]) + f" and {len(marked) - 6} more" * (len(marked) > 6)

        found = {
            "on a bound": listing(self.on_bound),
            f"not identified by the {data}": listing(self.unidentified),
        }
        return [f"{fault}: {names}" for fault, names in found.items() if names]


def assess(
    point: Point,
    box: Box,
    values: Callable[[Array], Array],
    scales: Any,
    variance: Array,
    least: Any = None,
) -> tuple[Array, Array, Array]:
    """The covariance of `values(z)`, which are on a bound, and which are not identified.

    The point's Hessian is Gauss and Newton's, and its residuals have this `variance`. A parameter
    is unidentified if its error, at a variance of at `least` so much, exceeds its typical range.
    """
    z, info = point.z, jnp.finfo(point.z.dtype)
    pushing = jnp.maximum(point.gradient * box.bend(z), 0)
    information = point.hessian - jnp.diag(pushing)
    room = jnp.minimum(box.values(z) - box.low, box.high - box.values(z))
    # Against a bound the loss still slopes, and the map to the box supplies all its curvature.
    pressed = (pushing > jnp.diag(information)) & (room < 1e-2 * box.scale)
    on_bound = pressed | (
        room < 1e-7 * box.scale * jnp.minimum(1, 1e4 * jnp.sqrt(variance + _FINEST**2))
    )

    size = jnp.where(
        on_bound, jnp.inf, jnp.sqrt(jnp.maximum(jnp.diag(information), info.tiny**0.5))
    )
    scaled = information / size / size[:, None] + jnp.diag(jnp.where(on_bound, 1, 100 * info.eps))
    slopes = jax.jacfwd(values)(z) / size
    unit = slopes @ jax.vmap(lambda row: solve_positive(scaled, row))(slopes).T
    reach = jnp.sqrt(jnp.diag(unit) * jnp.fmax(variance, variance if least is None else least))
    return variance * unit, on_bound, ~(reach < scales) & ~on_bound


def of_least_squares(
    point: Point,
    box: Box,
    values: Callable[[Array], Array],
    scales: Any,
    count: Array,
    squares: Array,
) -> tuple[Array, Array, Array]:
    """`assess` for `count` quotes of norm 1, whose residuals have the sum of `squares`."""
    spare = count - len(point.z)
    variance = jnp.where(spare > 0, squares / spare, jnp.nan)
    covariance, on_bound, unidentified = assess(
        point, box, values, scales, jnp.nan_to_num(variance), _FINEST**2 / count
    )
    return jnp.where(spare > 0, covariance, jnp.nan), on_bound, unidentified
