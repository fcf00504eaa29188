"""Three-point differences on uneven nodes, along the first axis."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.linear import solve_tridiagonal


def gaps(nodes: Array) -> tuple[Array, Array]:
    """The distance from each node to the one below and the one above; an end uses its only one."""
    gap = jnp.diff(nodes, axis=0)
    return jnp.concatenate([gap[:1], gap]), jnp.concatenate([gap, gap[-1:]])


class Stencil(NamedTuple):
    """The operator down (V[j-1] - V[j]) + up (V[j+1] - V[j]). The weights may be chances."""

    down: Array
    up: Array

    @classmethod
    def of(cls, below: Array, above: Array, mean: Any, square: Any) -> "Stencil":
        """mean V' + square V'' / 2, given the `gaps`. At the two ends V'' is taken to be 0."""
        down = (square - mean * above) / (below * (below + above))
        return cls(down, (square + mean * below) / (above * (below + above))).closed(
            mean / below, mean / above
        )

    def closed(self, backward: Array, forward: Array) -> "Stencil":
        """With one-sided first differences, of these weights, at the ends."""
        index = jnp.arange(len(self.up)).reshape(-1, *[1] * (self.up.ndim - 1))
        first, last = index == 0, index == len(self.up) - 1
        down = jnp.where(first, 0, jnp.where(last, -backward, self.down))
        return Stencil(down, jnp.where(last, 0, jnp.where(first, forward, self.up)))

    def times(self, factor: Any) -> "Stencil":
        return Stencil(factor * self.down, factor * self.up)

    def __call__(self, values: Array) -> Array:
        below, above = gaps(values)
        return self.up * above - self.down * below

    def solve(self, right: Array) -> Array:
        """The V for which V - self(V) = `right`."""
        lower, diagonal, upper = -self.down, 1 + self.down + self.up, -self.up
        transposed = jnp.roll(upper, 1, axis=0), diagonal, jnp.roll(lower, -1, axis=0)
        solution: Array = jax.lax.custom_linear_solve(
            lambda values: values - self(values),
            right,
            lambda _, right: solve_tridiagonal(lower, diagonal, upper, right),
            lambda _, right: solve_tridiagonal(*transposed, right),
        )
        return solution
