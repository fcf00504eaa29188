"""One row of a table of quotes, and its dates."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxfin.core.arrays import is_nothing
from jaxfin.core.currencies import pair_named
from jaxfin.dates.calendars import as_calendar
from jaxfin.dates.conventions import Convention, index_name
from jaxfin.dates.days import DAY, Dates, as_date, as_dates, parse_tenor
from jaxfin.dates.futures import listed, product_of
from jaxfin.dates.indices import Indices, across, fx_days

Result = TypeVar("Result")
KINDS = {
    **dict.fromkeys(["deposit", "fra", "swap"], "swap_rate"),
    "future": "future_price",
    "basis": "tenor_basis",
    "spot": "spot",
    "points": "forward_points",
    "currency_basis": "currency_basis",
    "inflation_swap": "inflation",
    "turn": "turn",
    "meeting": "",
}
"""The types of row, each with its kind of `Input`. A meeting has no quote."""
OUTRIGHT = "deposit", "fra", "swap", "future"
OF_PAIRS = "spot", "points"
_NEEDS = {"future": ["contract"], "basis": ["other_index"], "currency_basis": ["other_index"]}
_NEEDS |= {"spot": ["pair"], "points": ["pair"], "meeting": ["start"]}
_ONLY_FOR = {
    "contract": ["future"],
    "convexity": ["future"],
    "other_index": ["basis", "currency_basis"],
    "resets": ["currency_basis"],
    "discounting": [*OUTRIGHT, "basis"],
}
_RANGES = {"future": (50, 150), "spot": (0, np.inf), "points": (-np.inf, np.inf)}
_SAME_END = 7  # Days, by which a stated end may differ from that of its tenor.


@dataclasses.dataclass
class Row:
    """The last five name curves in the market: that which it determines, and those that it uses."""

    type: str
    quote: float = 0.0
    tenor: str = ""
    contract: str = ""
    start: str = ""
    end: str = ""
    index: str = ""
    other_index: str = ""
    pair: str = ""
    collateral: str = ""
    convexity: float = 0.0
    resets: str = ""
    place: str = ""
    """Where it came from, for an error."""
    curve: str = ""
    projection: str = ""
    other_projection: str = ""
    discounting: str = ""
    other_discounting: str = ""

    @property
    def label(self) -> str:
        dates = " to ".join(filter(None, [self.start, self.tenor or self.end]))
        return f"{self.contract or dates} {self.type.replace('_', ' ')}".strip()

    def error(self, cause: object) -> ValueError:
        return ValueError(f"{self.place or self.curve}: the {self.label}: {cause}")

    def check(self, quote: float) -> None:
        low, high = _RANGES.get(self.type, (-1, 1))
        if not low < quote < high:
            wanted = "a decimal (0.04 for 4%)" if high == 1 else f"above {low:g} and below {high:g}"
            raise self.error(f"its quote must be {wanted}, got {quote:g}")

    def currencies(self, indices: Indices) -> tuple[str, str]:
        """Of a pair or of a currency basis: those of `discounting` and of the other."""
        if self.type in OF_PAIRS:
            if not (pair := pair_named(self.pair, [x.currency for x in indices.values()])):
                raise ValueError(f"a pair is two currencies, as EURUSD, got {self.pair!r}")
            return pair
        first, second = (
            str(indices.of_interest(x).currency) for x in (self.index, self.other_index)
        )
        return first, second


FIELDS = [x.name for x in dataclasses.fields(Row)]


def rows_of(table: Any) -> list[Row]:
    """From columns by name, such as a DataFrame's or a saved fit's."""
    if missing := [name for name in ("type", "quote") if name not in table]:
        raise ValueError(f"a table of quotes needs the column {missing[0]!r}")
    if strays := [name for name in table if name not in (*FIELDS, "line")]:
        raise ValueError(
            f"a table of quotes has no column {strays[0]!r}; it has {', '.join(FIELDS[:12])}"
        )
    names = [name for name in FIELDS if name in table]
    columns = np.broadcast_arrays(*(np.array(table[name], object, ndmin=1) for name in names))
    return [
        _row(n, dict(zip(names, cells, strict=True)))
        for n, cells in enumerate(zip(*columns, strict=True))
    ]


def _row(place: int, cells: Mapping[str, Any]) -> Row:
    given = {"place": f"quote {place}"} | {k: x for k, x in cells.items() if not is_nothing(x)}
    given = {
        k: float(x) if k in ("quote", "convexity") else str(x).strip() for k, x in given.items()
    }
    row = Row(**{"type": ""} | given)  # type: ignore[arg-type]
    if row.type not in KINDS:
        raise ValueError(
            f"{row.place}: a quote's type must be one of {', '.join(KINDS)}, got {row.type!r}"
        )
    for name in [*_NEEDS.get(row.type, ()), *["quote"] * (row.type != "meeting")]:
        if name not in given:
            raise row.error(f"it needs its {name}")
    for name, types in _ONLY_FOR.items() if not row.projection + row.other_discounting else ():
        if getattr(row, name) and row.type not in types:
            raise row.error(f"its {name} must be blank")
    row.check(row.quote)
    row.start, row.end = (
        x and str(as_date(f"a date of {row.place}", x)) for x in (row.start, row.end)
    )
    row.index, row.other_index = index_name(row.index), index_name(row.other_index)
    row.pair, row.collateral = row.pair.upper().replace("/", ""), row.collateral.upper()
    return row


def as_columns(rows: Sequence[Row]) -> dict[str, list[Any]]:
    """Without those that are blank."""
    found = {name: [getattr(row, name) for row in rows] for name in FIELDS if name != "place"}
    return {name: x for name, x in found.items() if any(x) or name == "quote"}


def terms_of(row: Row, indices: Indices) -> list[Convention]:
    """Those of each of its floating legs; or for its dates alone, if it has none."""
    if row.type in OF_PAIRS:
        pair = row.currencies(indices)
        return [Convention(indices.calendar(*pair, "USD"), fx_days(pair), False)]
    if row.type == "inflation_swap":
        index = indices.of_inflation(row.index)
        return [Convention(index.calendar, index.spot_days, False, end_of_month=False)]
    own = [indices.of_interest(x) for x in (row.index, row.other_index) if x]
    return list(across(*own)) if own[1:] else own


def dates_of(rows: Sequence[Row], indices: Indices, today: np.datetime64) -> tuple[Dates, Dates]:
    """The unadjusted start and end of some rows of one type, on the same indices or pair."""
    first, terms = rows[0], terms_of(rows[0], indices)[0]
    if first.type == "future":
        starts, ends = np.array([listed(row.contract, today)[1:] for row in rows]).T
        return starts, ends
    days = as_calendar(terms.calendar)
    starts, ends = (as_dates(x, [getattr(row, x) for row in rows]) for x in ("start", "end"))
    if first.type == "turn":  # By default, from the last business day of its year to the next.
        years = np.where(np.isnat(ends), today, ends - 7 * DAY).astype("M8[Y]")
        eve = days.adjust(years + np.timedelta64(1, "Y") - DAY, "preceding")
        starts = np.where(np.isnat(starts), eve, starts)
        return starts, np.where(np.isnat(ends), days.advance(starts, 1), ends)
    is_fx = first.type in (*OF_PAIRS, "currency_basis")
    spot = indices.fx_spot(first.currencies(indices), today) if is_fx else terms.spot(today)
    if first.type in ("spot", "meeting"):
        return (np.where(np.isnat(starts), spot, starts),) * 2
    tenors = np.array([row.tenor.upper().replace("/", "") for row in rows], object)
    if ((tenors == "") & np.isnat(ends)).any():
        raise ValueError("it needs a tenor or an end")
    if first.type == "fra" and (tenors != "").any():
        near, cross, far = np.char.partition(
            np.where(tenors == "", "0X1", tenors).astype(str), "X"
        ).T
        if (cross != "X").any():
            raise ValueError("an FRA's tenor must be of the form 3x6")
        usual, until = (terms.after(spot, np.char.add(np.char.strip(x), "M")) for x in (near, far))
    else:
        is_overnight = np.array([parse_tenor(x) == (0, 1) for x in tenors]) & (
            first.type == "deposit"
        )
        usual = np.where(is_overnight | (tenors == "ON"), today, spot)
        usual = np.where(tenors == "TN", days.advance(today, 1), usual)
        lengths = np.where(np.isin(tenors, ["", "ON", "TN", "SN"]), "1D", tenors)
        until = terms.after(np.where(np.isnat(starts), usual, starts), lengths.astype(str))
    starts = np.where(np.isnat(starts), usual, starts)
    if ((tenors != "") & (np.abs(until - ends) > np.timedelta64(_SAME_END, "D"))).any():
        raise ValueError("its end is not that of its tenor")
    if (starts < today).any():
        raise ValueError(f"it starts before the day of the quotes, {today}")
    return starts, np.where(np.isnat(ends), until, ends)


def in_groups(
    rows: Sequence[Row], work: Callable[[list[Row]], Result]
) -> Iterator[tuple[list[int], Result]]:
    """The places of rows that differ only in their quotes and dates, and what `work` makes of them.

    An error names the first row that gives one alone.
    """
    groups: dict[tuple[str, ...], list[int]] = {}
    for place, row in enumerate(rows):
        root = product_of(row.contract)
        shared = row.type, root, row.index, row.other_index, row.pair, row.resets
        groups.setdefault(shared, []).append(place)
    for places in groups.values():
        try:
            found = work([rows[n] for n in places])
        except ValueError:
            for row in (rows[n] for n in places):
                try:
                    work([row])
                except ValueError as error:
                    raise row.error(re.sub(r" at index (\d+|\(.*?\))", "", str(error))) from None
            raise
        yield places, found
