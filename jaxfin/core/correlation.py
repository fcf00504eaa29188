"""A field that holds a matrix of correlations."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfin.core.arrays import as_array, namespace
from jaxfin.core.batch import Constraint


def as_matrix(correlation: Any, size: int) -> Any:
    """One number stands for every pair."""
    if (correlation := as_array("correlation", correlation)).ndim:
        return correlation
    return namespace(correlation).where(np.eye(size), 1.0, correlation)


def correlation_constraints(batch: Any, size: int, what: str) -> Iterator[Constraint]:
    """Those on `batch.correlation`, which is between `size` of `what`."""
    matrix, identity = batch.correlation, np.eye(size)
    if matrix.shape[-2:] != identity.shape:
        raise ValueError(
            f"{type(batch).__name__}.correlation must have shape {identity.shape} for "
            f"{size} {what}, got {matrix.shape}"
        )
    xp = namespace(matrix)
    rounding = 100 * xp.finfo(matrix.dtype).eps
    shaped = xp.abs(xp.where(identity, 1, matrix.mT) - matrix) < rounding
    yield Constraint("correlation", shaped, "symmetric, with ones on its diagonal", identity)
    least = xp.linalg.eigvalsh(jax.lax.stop_gradient(matrix) if xp is jnp else matrix)
    possible = xp.broadcast_to(least[..., :1, None] > -rounding, matrix.shape) | (identity > 0)
    yield Constraint("correlation", possible, "part of a positive semidefinite matrix", 0.0)
