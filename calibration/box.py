"""Bounds kept by reparametrisation: optimisers move freely, and the values stay inside."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Box(eqx.Module):
    """Bounds on a vector, and the size of an ordinary change in each unbounded entry.

    Free coordinates reach a half-line through exp, and an interval through the logistic function.
    """

    low: Any
    high: Any
    scale: Any

    @classmethod
    def of(cls, rows: Sequence[tuple[float, float, float]]) -> "Box":
        return cls(*np.array(rows, dtype=float).reshape(-1, 3).T)

    def values(self, z: Array) -> Array:
        has_low, has_high = jnp.isfinite(self.low), jnp.isfinite(self.high)
        low, high = jnp.where(has_low, self.low, 0), jnp.where(has_high, self.high, 0)
        distance = jnp.exp(jnp.where(has_low ^ has_high, z, 0))
        return jnp.where(
            has_low,
            jnp.where(has_high, low + (high - low) * jax.nn.sigmoid(z), low + distance),
            jnp.where(has_high, high - distance, self.scale * z),
        )

    def bend(self, z: Array) -> Array:
        """The second derivative of `values` over the first."""
        has_low, has_high = jnp.isfinite(self.low), jnp.isfinite(self.high)
        return jnp.where(has_low & has_high, -jnp.tanh(z / 2), has_low | has_high)

    def coordinates(self, values: Any, margin: Any = 1e-3) -> Array:
        """The inverse of `values`, for starting points: one on or near a bound is moved inside."""
        margin = margin * jnp.minimum(self.scale, self.high - self.low)
        has_low, has_high = jnp.isfinite(self.low), jnp.isfinite(self.high)
        above = jnp.log(jnp.where(has_low, jnp.maximum(values - self.low, margin), 1))
        below = jnp.log(jnp.where(has_high, jnp.maximum(self.high - values, margin), 1))
        return jnp.where(has_low, above - below, jnp.where(has_high, below, values / self.scale))
