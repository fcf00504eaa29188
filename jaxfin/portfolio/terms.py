"""The terms of some of a book's positions, with a record of those that are unsound."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfin.core.arrays import Flags, Integers
from jaxfin.instruments.base import Instrument
from jaxfin.portfolio.book import Book, is_blank
from jaxfin.portfolio.market import Market


@dataclasses.dataclass
class Terms:
    """Reading a term checks it, and records a reason for each position that it fails."""

    book: Book
    rows: Integers
    market: Market
    reasons: dict[int, str]
    """The first fault of each of the book's rows that has one."""

    @property
    def date(self) -> Any:
        return self.market.date

    def sound(self) -> Flags:
        if not self.reasons:
            return np.ones(len(self.rows), bool)
        return np.array([row not in self.reasons for row in self.rows.tolist()], bool)

    def fail(self, bad: Flags | bool, reason: str, values: NDArray[Any] | None = None) -> None:
        """Record `reason` for the `bad` positions, with each one's value in place of {}."""
        for place in np.flatnonzero(np.broadcast_to(bad, self.rows.shape)):
            text = reason if values is None else reason.replace("{}", str(values[place]), 1)
            self.reasons.setdefault(int(self.rows[place]), text)

    def has(self, name: str) -> Flags:
        return ~is_blank(self.book.column(name)[self.rows])

    def get(self, name: str, default: Any = None) -> NDArray[Any]:
        """A term. Without a `default`, a blank one fails its position."""
        values = self.book.column(name)[self.rows]
        if default is not None:
            values = np.where(is_blank(values), default, values)
        self.fail(is_blank(values), f"{name} is missing")
        if values.dtype == float:
            self.fail(np.isinf(values), f"{name} is not finite")
        return values

    def refuse(self, *names: str) -> None:
        """Fail a position that fills a column which would seem to change its value, and cannot."""
        for name in filter(self.book.has, names):
            values = self.book.column(name)[self.rows]
            filled = ~is_blank(values) & (values != 0 if values.dtype.kind == "f" else True)
            self.fail(filled, f"{name} must be blank for this type")

    def shared(self, name: str, default: str | None = None) -> str:
        """A term by which these positions were grouped, so that they all have the same."""
        return str(self.get(name, default)[0])

    def one_of(self, name: str, choices: Iterable[Any], default: Any = None) -> NDArray[Any]:
        values, choices = self.get(name, default), list(choices)
        known = np.any([values == choice for choice in choices], axis=0)
        self.fail(~known, f"{name} must be one of {', '.join(map(str, choices))}, got {{}}", values)
        return values

    def end(self, name: str, *, either: bool = True) -> NDArray[Any]:
        """The date `name`, which may not have passed: expiry or maturity, or `either` of them."""
        other = self.book.column("expiry" if name == "maturity" else "maturity")[self.rows]
        dates = self.get(name, other if either else None)
        self.fail(
            dates < self.date, f"it ended on {{}}, before the valuation date {self.date}", dates
        )
        return dates

    def fixings(self) -> Any:
        return self.market.fixings.get(self.shared("underlying"))


class Kind(NamedTuple):
    """A type of position."""

    resolve: Callable[[Terms], Instrument]
    shared: tuple[str, ...] = ()
    """The columns that must be alike in positions that are resolved together."""
    takes: tuple[str, ...] = ()
    """Its share of the columns that only some types take."""
