"""The value and Greeks of a book."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfin.core.arrays import Floats
from jaxfin.portfolio.book import Book, Grouping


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
    currency: str | None = None
    """That of every measure, which is converted at the spot."""

    @property
    def total(self) -> dict[str, float]:
        """The sums over all the positions that were valued."""
        return {name: float(np.nansum(values)) for name, values in self.measures.items()}

    @property
    def by_underlying(self) -> dict[str, dict[str, float]]:
        """The sums for each underlying that has a position which was valued."""
        return self.by("underlying")

    def by(self, columns: Grouping) -> dict[str, dict[str, float]]:
        """The same for each value of any of the book's columns, or of several."""
        valued, (codes, names) = ~np.isnan(self.measures["value"]), self.book.groups(columns)
        sums = {
            m: np.bincount(codes[valued], values[valued]) for m, values in self.measures.items()
        }
        return {
            names[code]: {m: float(sums[m][code]) for m in sums}
            for code in np.unique(codes[valued])
        }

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
