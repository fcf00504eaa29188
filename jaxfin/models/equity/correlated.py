"""Several lognormal assets with correlated returns."""

from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.arrays import as_array, namespace
from jaxfin.core.batch import Constraint, require_equal_lengths, unchecked_replace
from jaxfin.core.fields import Real, field
from jaxfin.core.state import State, Step
from jaxfin.curves.base import Curve, Rate
from jaxfin.models.equity.black_scholes import lognormal_step
from jaxfin.models.underlying import Underlying


class CorrelatedAssets(Underlying):
    """Black-Scholes assets along the last axis of `spot`, `vol` and the yields `dividend`.

    `correlation` is a matrix, or one number for every pair. Delta and gamma are to the first
    asset, and vega moves every vol; `jax.grad` gives the rest.
    """

    spot: Real = field(above=0, axes=1)
    vol: Real = field(at_least=0, axes=1, typical=(0.05, 0.8))
    correlation: Real = field(at_least=-1, at_most=1, axes=2)
    rate: Rate = field(holds=Curve, default=0.0)
    dividend: Real = field(axes=1, default=(0.0,))

    given = ("spot", "correlation", "rate", "dividend")

    def __post_init__(self) -> None:
        if (correlation := as_array("correlation", self.correlation)).ndim == 0:
            size = as_array("spot", self.spot).shape[-1:] or (1,)
            self.correlation = namespace(correlation).where(np.eye(*size), 1.0, correlation)

    def constraints(self) -> Iterator[Constraint]:
        require_equal_lengths(self, "spot", "vol", *["dividend"] * (self.dividend.shape[-1] > 1))
        matrix, identity = self.correlation, np.eye(self.spot.shape[-1])
        if matrix.shape[-2:] != identity.shape:
            raise ValueError(
                f"CorrelatedAssets.correlation must have shape {identity.shape} for "
                f"{len(identity)} assets, got {matrix.shape}"
            )
        xp = namespace(matrix)
        rounding = 100 * xp.finfo(matrix.dtype).eps
        shaped = xp.abs(xp.where(identity, 1, matrix.mT) - matrix) < rounding
        yield Constraint("correlation", shaped, "symmetric, with ones on its diagonal", identity)
        least = xp.linalg.eigvalsh(jax.lax.stop_gradient(matrix) if xp is jnp else matrix)
        possible = xp.broadcast_to(least[..., :1, None] > -rounding, matrix.shape) | (identity > 0)
        yield Constraint("correlation", possible, "part of a positive semidefinite matrix", 0.0)

    def growth(self, t: Any) -> Array:
        """Each asset's forward to `t` over its spot, along a last axis."""
        return jnp.exp(-self.dividend * as_array("t", t)[..., None]) / self.discount(t)[..., None]

    def joint_step(self, state: State, normals: Array, step: Step) -> State:
        ridge = 1e3 * jnp.finfo(normals.dtype).eps * jnp.eye(len(normals))  # It may be singular.
        mixed = jnp.linalg.cholesky(self.correlation + ridge) @ normals
        return lognormal_step(state.spot, self.vol, mixed, step)

    def shift_spot(self, amount: Array) -> Self:
        first = np.arange(self.spot.shape[-1]) == 0
        return unchecked_replace(self, spot=self.spot + amount[..., None] * first)

    def shift_vol(self, amount: Array) -> Self:
        return unchecked_replace(self, vol=self.vol + amount[..., None])
