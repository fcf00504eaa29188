"""The value and Greeks of a book."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfin.core.arrays import Floats
from jaxfin.core.packing import factorize
from jaxfin.portfolio.book import Book


class Failure(NamedTuple):
    """A position that could not be valued."""

    line: int
    id: str
    reason: str

    def __str__(self) -> str:
        return f"line {self.line}{f' ({self.id})' if self.id else ''}: {self.reason}"


@dataclasses.dataclass(frozen=True)
class Valuation:
    """Each measure is that of the whole position. A Greek to which it has no exposure is 0."""

    book: Book
    measures: dict[str, Floats] = dataclasses.field(repr=False)
    """The value and the Greeks, with an entry for each position: NaN for those that failed."""
    failures: tuple[Failure, ...]
    standard_errors: Floats = dataclasses.field(repr=False)
    """That of each position's value, which is 0 unless it was simulated."""

    @property
    def total(self) -> dict[str, float]:
        """The sums over all the positions that were valued."""
        return {name: float(np.nansum(values)) for name, values in self.measures.items()}

    @property
    def by_underlying(self) -> dict[str, dict[str, float]]:
        """The sums for each underlying that has a position which was valued."""
        valued = ~np.isnan(self.measures["value"])
        codes, names = factorize(self.book.column("underlying")[valued])
        sums = {name: np.bincount(codes, values[valued]) for name, values in self.measures.items()}
        return {name: {m: float(sums[m][code]) for m in sums} for code, name in enumerate(names)}

    @property
    def by_position(self) -> dict[str, NDArray[Any]]:
        """Columns with an entry for each position, ready for a DataFrame or `io.write_table`."""
        columns = {
            name: self.book.column(name) for name in ("id", "type", "underlying", "quantity")
        }
        columns = {"line": self.book.lines, **columns, **self.measures}
        if self.standard_errors.any():
            columns["standard_error"] = self.standard_errors
        if self.failures:
            reasons = {failure.line: failure.reason for failure in self.failures}
            columns["error"] = np.array([reasons.get(line, "") for line in self.book.lines], object)
        return columns
