"""What a book keeps between calls: its instruments, which are slow to lay out from their dates."""

import pickle
from collections.abc import Hashable
from typing import NamedTuple

import jax
import numpy as np

from jaxfin.core.arrays import is_traced
from jaxfin.instruments.base import Instrument
from jaxfin.market.market import Market

_MOST_BYTES = 2**29
_FIRST_SHARE = 0.25  # Of those, for a market that may never come again.


class Layout(NamedTuple):
    instrument: Instrument
    numbers: object
    """Those of the market or of the marks that it was made with."""
    size: int


class Shelf(dict[Hashable, Layout]):
    """The layouts for one day's market, whatever its numbers."""

    share = _FIRST_SHARE

    def find(self, key: Hashable, numbers: object) -> Instrument | None:
        found = self.get(key)
        return found.instrument if found and found.numbers == numbers else None

    def keep(self, key: Hashable, numbers: object, instrument: Instrument) -> None:
        if not is_traced(instrument):
            self.pop(key, None)
            size = sum(np.asarray(x).nbytes for x in jax.tree.leaves(instrument))
            if size + sum(x.size for x in list(self.values())) <= self.share * _MOST_BYTES:
                self[key] = Layout(instrument, numbers, size)


class Layouts:
    """The shelf of the last market that a book met."""

    def __init__(self) -> None:
        self._last: tuple[object, Shelf] = None, Shelf()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Layouts, ()

    def shelf(self, market: Market) -> Shelf:
        labels, last = _labels(market), self._last
        if last[0] != labels:
            self._last = last = labels, Shelf()
        else:
            last[1].share = 1
        return last[1]


def _labels(market: Market) -> object:
    """All of a market but its models' numbers, as a copy: its dictionaries may change in place."""
    plain = {k: x for k, x in vars(market).items() if k not in ("models", "replay", "built_on")}
    try:
        saved = pickle.dumps(plain | {"correlations": list(market.correlations)})
    except (pickle.PicklingError, AttributeError, TypeError):
        return object()
    leaves, structure = jax.tree.flatten(dict(market.models))
    return saved, structure, list(map(np.shape, leaves))
