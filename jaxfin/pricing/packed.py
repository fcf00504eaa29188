"""Pack a flat batch into tiles, so that work which depends only on the expiry is done once."""

from typing import Any, TypeVar

import jax
import numpy as np

from jaxfin.core.arrays import Integers
from jaxfin.core.batch import Batch, map_arrays, specs, unchecked_replace
from jaxfin.instruments.base import Instrument

B = TypeVar("B", bound=Batch)
Terms = TypeVar("Terms", bound=Instrument)


def _shared_times(instrument: Instrument) -> list[str]:
    return [name for name, spec in specs(type(instrument)).items() if spec.time and not spec.axes]


def sharing_groups(instrument: Instrument, context: Any, size: int) -> Integers:
    """Number the items of a flat batch, alike where their times and `context` are alike.

    `context` is a flat batch of models, or an array with an entry for each item.
    """
    columns = [getattr(instrument, name) for name in _shared_times(instrument)]
    if isinstance(context, Batch):
        columns += jax.tree.leaves(
            map_arrays(lambda a, axes: a if a.ndim > axes else None, context)
        )
    else:
        columns.append(context)
    groups = np.zeros(size, np.intp)
    for column in (column for column in columns if np.ndim(column)):
        for entries in filter(np.ptp, column.reshape(size, -1).T * 1):
            _, codes = np.unique(entries, return_inverse=True)
            _, groups = np.unique(groups * size + codes, return_inverse=True)
    return groups


def take_rows(batch: B, index: Integers) -> B:
    """Gather items from a flat batch. Fields that all items share stay shared."""
    return map_arrays(lambda array, axes: array[index] if array.ndim > axes else array, batch)


def take_tiles(instrument: Terms, index: Integers) -> Terms:
    """Gather tiles from a flat batch, with one value of each time for a whole row."""
    tiles = take_rows(instrument, index)
    times = {name: getattr(tiles, name) for name in _shared_times(tiles)}
    return unchecked_replace(tiles, **{name: t[:, :1] for name, t in times.items() if t.ndim})
