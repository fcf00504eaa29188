"""Tables of interest rates by day and tenor: wide, long, or a single curve or series."""

import dataclasses
import re
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from jaxfin.core.arrays import Floats
from jaxfin.dates.days import as_date, parse_tenor
from jaxfin.io.containers import Source
from jaxfin.io.days import Order, dates, is_date, titled_date
from jaxfin.io.headers import YIELDS, key, plain, rate_series
from jaxfin.io.labels import tenors
from jaxfin.io.numbers import rates
from jaxfin.io.options import Options
from jaxfin.io.table import Table, open_table
from jaxfin.io.terms import has_tenors, years
from jaxfin.io.tidy import Tidy

_VALUES = {"zero_rate": "zero", "par_yield": "par", "forward_rate": "forward", "rate": None}
_SAYS = {
    "zero": r"\bzero\b|\bspot (rate|curve|yield)|continuous(ly)? compound|cupon cero|tasas? cero",
    "par": r"\bpar (yield|rate|curve)|constant maturity|rendimientos? (a la )?par\b",
    "simple": r"\bcetes\b|\btiie\b",
}


class Curves(NamedTuple):
    """Quotes ready for `fit_curve`, with a row for each day and NaN where one is missing."""

    dates: Any
    maturities: Floats
    rates: Floats
    kind: str
    """The keyword of `fit_curve` that takes them: "zero_rates" or "par_yields"."""


@dataclasses.dataclass(frozen=True)
class Yields(Tidy):
    """Rates as decimals, with the columns line, date, series, years, rate and kind.

    The kind is "zero" (continuous), "par", "forward", "one_year_forward", "discount" (a bank
    discount, Act/360), "simple" (Act/360) or "unknown".
    """

    def series(self) -> dict[str, float]:
        """The rates by date, of a file that holds a single series."""
        if self.frame.series.nunique() > 1 or self.frame.date.isna().any():
            raise ValueError(f"{self.source}: one column of dates and one of rates are needed")
        return dict(zip(self.frame.date.dt.strftime("%Y-%m-%d"), self.frame.rate, strict=True))

    def curves(self, kind: str | None = None) -> Curves:
        """Every day's quotes. `kind` chooses among the file's kinds, or names an unknown one."""
        frame, kinds = self.frame, set(self.frame.kind)
        if kind is None:
            kind = next((k for k in ("zero", "par", "simple", "discount") if k in kinds), None)
        if kind is None and "unknown" in kinds:
            raise ValueError(
                f"{self.source}: it does not say whether these are par yields or zero rates: pass "
                f"--quotes par or --quotes zero"
            )
        if (
            kind is None
            or not {kind, "unknown"} & kinds
            or kind not in ("zero", "par", "simple", "discount")
        ):
            raise ValueError(
                f"{self.source}: a curve cannot be fitted to {kind or 'these'} rates here; the "
                f"file has {', '.join(sorted(kinds))} rates"
            )
        frame = frame[frame.kind == (kind if kind in kinds else "unknown")]
        if frame.years.isna().any():
            raise ValueError(
                f"{self.source}: the tenor of {frame.series[frame.years.isna()].iloc[0]!r} is not "
                f"known"
            )
        days, rows = np.unique(frame.date.to_numpy().astype("datetime64[D]"), return_inverse=True)
        t, columns = np.unique(frame.years.to_numpy(), return_inverse=True)
        quotes = np.full((len(days), len(t)), np.nan)
        quotes[rows, columns] = frame.rate
        if kind in ("simple", "discount"):
            quotes = continuous(quotes, t, kind)
        return Curves(days, t, quotes, "par_yields" if kind == "par" else "zero_rates")

    def curve(self, date: Any = None, kind: str | None = None) -> Curves:
        """One day's quotes: those of `date`, or the latest."""
        days, maturities, quotes, quoted = self.curves(kind)
        date = days[-1] if date is None else as_date("date", date)
        if np.isnat(days).all():
            row = quotes[0]
        elif date in days:
            row = quotes[days == date][0]
        else:
            nearest = " and ".join(map(str, [*days[days < date][-1:], *days[days > date][:1]]))
            raise ValueError(
                f"{self.source}: there are no rates of {date}; the nearest are of {nearest}"
            )
        quoted_here = ~np.isnan(row)
        return Curves(
            None if np.isnat(date) else date, maturities[quoted_here], row[quoted_here], quoted
        )


def continuous(rates: Any, years: Any, kind: str) -> Any:
    """From a "simple" or a "discount" rate on Act/360."""
    sign = 1 if kind == "simple" else -1
    return sign * np.log1p(sign * rates * years * 365 / 360) / years


class _Series(NamedTuple):
    """A column of rates. The last three fields hold one value, or one for each row."""

    column: int
    label: Any
    years: Any
    kind: Any


def is_yields(table: Table) -> bool:
    found = table.columns(YIELDS, strict=False).keys()
    return bool(
        found & {"tenor", "years", "months", "days"}
        or any(map(rate_series, table.header))
        or _publisher(table) in ("fred", "banxico")
    )


def read_yields(source: Source | Table, **options: Unpack[Options]) -> Yields:
    """Read interest rates. Cells that are marked as missing give no row."""
    table = open_table(source, **options)
    found, publisher = table.columns(YIELDS), _publisher(table)
    if "date" not in found and is_date(table.text(0).iloc[0]) and not table.header[0]:
        found["date"] = 0
    long = next((name for name in ("years", "tenor", "months", "days") if name in found), None)
    if long == "tenor" and not has_tenors(table, found[long]):
        long = next((name for name in ("months", "days") if name in found), long)
    series = _wide(table, found) if long is None else _long(table, found, long)
    known = publisher is not None or any(
        np.any(s.kind) and s.column not in found.values() for s in series
    )
    known |= (
        long == "tenor" and has_tenors(table, found[long]) and any(tenors(table, found[long])[1])
    )
    columns = [s.column for s in series]
    longest = np.nanmax([0, *(np.max(s.years) for s in series)])
    # Bills have paid 0.05%, but no long curve has stayed that low, and percent has two decimals.
    fine = any(table.text(c).str.contains(r"[.,]\d{4}|\d[eE]-").any() for c in columns)
    values = rates(
        table,
        columns,
        "rates",
        decimal_up_to=0.2 if longest >= 10 or fine else 0,
        percent_above=0.5,
        known="percent" if known else None,
    )

    days = _days(table, found, publisher)
    kind = _kind(table, columns, publisher) if any(not np.all(s.kind) for s in series) else None
    frame = pd.concat(
        pd.DataFrame(
            {
                "line": table.lines,
                "date": days,
                "series": s.label,
                "years": s.years,
                "rate": rate,
                "kind": s.kind,
            }
        )
        for s, rate in zip(series, values.T, strict=True)
    ).fillna({"kind": kind or "unknown"})
    if blanks := int(frame.rate.isna().sum()):
        table.note(f"{blanks:,} of {len(frame):,} rates are marked as missing")
    frame = _without_repeats(
        table, frame.dropna(subset="rate").astype({"kind": str, "date": "datetime64[s]"})
    )
    if frame.empty:
        raise table.error("every rate is missing")
    return Yields("yield table", table.name, frame, tuple(table.notes))


def _publisher(table: Table) -> str | None:
    keys = [key(header) for header in table.header if header]
    spelt = [
        bool(re.fullmatch(r"[\d.,]+[ _]?(mo|month|yr)", plain(h)))
        for h in table.header
        if rate_series(h)
    ]
    if (len(spelt) > 1 and all(spelt)) or any("bankdiscount" in k for k in keys):
        return "treasury"
    if any(re.fullmatch(r"s[a-z]\d{2,6}", k) for k in keys) and "fecha" in keys:
        return "banxico"
    if keys == ["date", "days", "rate"] and table.text(0).str.fullmatch(r"\d{8}").all():
        return "optionmetrics"
    return (
        "fred"
        if keys[:1] == ["observationdate"] and "rate" not in keys and "value" not in keys
        else None
    )


def _days(table: Table, found: dict[str, int], publisher: str | None) -> Any:
    usual: dict[str | None, Order] = {"treasury": "mdy", "banxico": "dmy"}
    if "date" in found:
        return dates(table, found["date"], usual.get(publisher))
    stated, _ = titled_date(table) or (None, "")
    if stated is not None:
        table.note(f"the rates are of {stated}, the date above the table")
    return np.full(len(table.lines), stated, "datetime64[D]")


def _long(table: Table, found: dict[str, int], name: str) -> list[_Series]:
    term = found[name]
    coded = tenors(table, term)[1] if has_tenors(table, term) else None
    maturity = years(table, term, name)
    table.reject(term, maturity <= 0, "is not a time to maturity")
    values = [(found[ours], kind or coded) for ours, kind in _VALUES.items() if ours in found]
    if values:
        return [
            _Series(column, table.text(term).to_numpy(), maturity, kind) for column, kind in values
        ]
    raise table.missing("the rates", "rate")


def _wide(table: Table, found: dict[str, int]) -> list[_Series]:
    others = [c for c, header in enumerate(table.header) if header and c != found.get("date")]
    named = {column: rate_series(table.header[column]) for column in others}
    if all(re.fullmatch(r"\d\d?([.,]\d+)?(e0)?", table.header[column]) for column in others):
        table.note("the headers are maturities in years")
        named = {c: rate_series(table.header[c].removesuffix("e0") + "y") for c in others}
    if "date" not in found and (len(table.lines) > 1 or not any(named.values())):
        raise table.missing("the date or the tenor", "tenor")
    if any(named.values()):
        if unused := [table.header[column] for column in others if not named[column]]:
            table.note(f"these columns name no tenor and were left out: {', '.join(unused[:12])}")
        return [_Series(c, table.header[c], s[0].years, s[1]) for c, s in named.items() if s]
    if not others:
        raise table.missing("the rates", "rate")
    return [_titled(table, column, len(others) - place) for place, column in enumerate(others)]


def _titled(table: Table, column: int, from_end: int) -> _Series:
    """A series under a code. Banxico describes each one above the table, in the same order."""
    titles = (
        row[-from_end]
        for row in table.title
        if key(row[0]) in ("titulo", "title") and len(row) > from_end
    )
    title = plain(next(titles, ""))
    length = re.search(r"\d+ (dias|days)", title)
    tenor = parse_tenor(length[0]) if length else None
    kind = "simple" if re.search(_SAYS["simple"], title) else None
    return _Series(column, table.header[column], tenor.years if tenor else np.nan, kind)


def _kind(table: Table, columns: list[int], publisher: str | None) -> str | None:
    """The kind of rate, from the publisher's layout or from what the file says of itself."""
    words = [*table.header, *(cell for row in table.title for cell in row)]
    words += [str(cell) for column, cell in enumerate(table.cells.iloc[0]) if column not in columns]
    said = [kind for kind in ("zero", "par") if re.search(_SAYS[kind], plain(" ".join(words)))]
    kind = (
        said[0]
        if len(said) == 1
        else {"treasury": "par", "optionmetrics": "zero"}.get(publisher or "")
    )
    if kind is not None:
        reason = "the file says so" if len(said) == 1 else "this layout has them so"
        table.note(f"these are {'par yields' if kind == 'par' else 'zero rates'}: {reason}")
    return kind


def _without_repeats(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.assign(term=frame.years.astype(str).where(frame.years.notna(), frame.series))
    same = ["date", "term", "kind"]
    unique = frame.sort_values("line", kind="stable").drop_duplicates([*same, "rate"])
    if (clash := unique.duplicated(same)).any():
        row = unique[clash].iloc[0]
        raise ValueError(
            f"{table.name}, line {row.line}: a second, different rate for {row.series!r} on the "
            f"same day; a file must hold one curve"
        )
    if len(unique) < len(frame):
        table.note(f"{len(frame) - len(unique):,} repeated rates were left out")
    return unique.drop(columns="term").sort_values(
        ["date", "years"], kind="stable", ignore_index=True
    )
