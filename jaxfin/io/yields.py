"""Read interest rates by day and tenor: wide, long, or a single curve or series."""

import re
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from jaxfin.dates.days import parse_tenor
from jaxfin.io.cells.days import date_column, dates, is_spelt_date, titled_date
from jaxfin.io.cells.labels import tenors
from jaxfin.io.cells.numbers import numbers
from jaxfin.io.cells.opening import open_table
from jaxfin.io.cells.table import Columns, Table
from jaxfin.io.cells.terms import PER_YEAR, has_tenors, unit_of, years
from jaxfin.io.cells.units import RATES, Witness, has_places, is_fine, settle, stated_unit
from jaxfin.io.containers.grids import Source
from jaxfin.io.containers.options import Options, Unit
from jaxfin.io.vendors.headers import YIELDS, key, plain, squash, words
from jaxfin.io.vendors.layouts import FIXINGS, OWN, PARAMETER, PRICE_CODES, RATE_NAMES, rate_series
from jaxfin.io.yield_table import Yields

_VALUES = {"zero_rate": "zero", "par_yield": "par", "forward_rate": "forward", "rate": None}
_SAYS = {
    "zero": r"\bzero\b|\bspot (rate|curve|yield)|continuous(ly)? compound|cupon cero|tasas? cero",
    "par": r"\bpar (yield|rate|curve)|constant maturity|(\b|_)cmt(\b|_)"
    r"|rendimientos? (a la )?par\b",
    "forward": r"\bforward curve",
    "simple": r"\bcetes\b|\btiie\b",
}
_PERIODS = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_PERIOD = r"\b(semi\W?annual|annual|quarterly|monthly|continuous)(?:ly)?\b"
_COMPOUNDING = re.compile(rf"{_PERIOD}\W+compound|compound(?:ed|ing)\W+{_PERIOD}")


class _Series(NamedTuple):
    """A column of rates. The last three fields hold one value, or one for each row."""

    column: int
    label: Any
    years: Any
    kind: Any


_TERMS = "years", "tenor", "months", "days"
_TENOR = r"(?<![\d.])(\d+(?:\.\d+)?[ _-]?(?:years?|yrs?|y|months?|mo|m|weeks?|wks?|w|dias|days?|d))"


def is_yields(table: Table) -> bool:
    found = table.columns(YIELDS, strict=False)
    date = date_column(table, found)
    others = [c for c in table.named if c != date]
    if found.keys() & set(_TERMS) and len(others) > 1 and _term(table, found, date):
        return True
    if any(_tenor_columns(table, others, date).values()):
        return True
    if date is None or not others:
        return False
    if table.layout.name == "the ECB":
        return not table.text(0).str.lower().str.contains(f"^exr|{PARAMETER}").any()
    about = [plain(table.about(c)) for c in others]
    if any(FIXINGS.search(x) for x in about) or all(RATE_NAMES.fullmatch(x) for x in about):
        return True
    if table.layout.name == "FRED" and not any(PRICE_CODES.fullmatch(x) for x in about):
        return all(np.nanmedian(np.abs(numbers(table, c))) < 25 for c in others)
    is_named = found.keys() & _VALUES.keys() and not {"value", "valor", "spot"} & set(about)
    is_described = all(stated_unit(x) == "percent" or "yield" in words(x) for x in about)
    return bool(is_described or (is_named and len(others) == 1) or found.chosen & _VALUES.keys())


def read_yields(source: Source | Table, **options: Unpack[Options]) -> Yields:
    """Read interest rates: a curve, a history of curves, or a series of fixings.

    The table may be wide, with a column for each tenor, or long, with a column `tenor`.

    Args:
        source: A path, "-" for standard input, an open file, a DataFrame or an Arrow table.
        **options: What the file leaves open, such as `column` or `units`: see `read`.

    Returns:
        The `Yields`, with rates as decimals. A cell that is marked as missing gives no row.
    """
    return yields_of(open_table(source, **options))


def yields_of(table: Table, market: Witness | None = None) -> Yields:
    """The `market` that they are used with may settle their units."""
    found = table.columns(YIELDS)
    date = date_column(table, found)
    if long := _term(table, found, date):
        table = _without_parameters(table, found[long])
        series = _long(table, found, long)
    else:
        table = _fixings_only(table, found)
        series = _wide(table, found, date)
    columns, days = [s.column for s in series], _days(table, date)
    table.check_whole(columns)
    is_coded = any(x[1] for c in columns if (x := rate_series(table.header[c])))
    is_coded |= any(FIXINGS.search(plain(table.header[c])) for c in columns)
    if long and has_tenors(table, found[long]):
        is_coded |= any(tenors(table, found[long])[1])
    # Bills have paid 0.05%, but no long curve has stayed that low.
    is_long = np.nanmax([0, *(np.max(s.years) for s in series)]) >= 10
    values = settle(
        table,
        columns,
        "rates",
        RATES._replace(decimal=RATES.decimal * (is_long or is_fine(table, columns))),
        known="percent" if is_coded else None,
        hint=_likely_unit(table, columns, date),
        history=(days, market) if market and date is not None else None,
    ).values

    kind = _kind(table, columns) if any(not np.all(s.kind) for s in series) else None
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
    frame = _compounded(table, frame, series)
    if blanks := int(frame.rate.isna().sum()):
        table.note(f"{blanks:,} of {len(frame):,} rates are marked as missing")
    frame = _without_repeats(
        table, frame.dropna(subset="rate").astype({"kind": str, "date": "datetime64[s]"})
    )
    if frame.empty:
        raise table.error("every rate is missing")
    return Yields("yield table", table.name, frame, tuple(table.notes))


def _compounded(table: Table, frame: pd.DataFrame, series: list[_Series]) -> pd.DataFrame:
    """Zero rates become continuous if the file says that they are compounded otherwise."""
    own = [c for c in table.named if key(table.header[c]) == "compounding"]
    others = {x.column for x in series if isinstance(x.kind, str) and x.kind != "zero"}
    texts = [*table.around, *(x for c, x in enumerate(table.header) if c not in others)]
    texts += [f"{cell} compounding" for c in own for cell in table.text(c).unique()]
    pairs = [x for text in texts for x in _COMPOUNDING.findall(plain(text))]
    said = {squash(before or after) for before, after in pairs}
    is_zero = (frame.kind == "zero").to_numpy()
    if not said - {"continuous"} or not is_zero.any():
        return frame
    if len(said) > 1:
        raise table.error(
            f"it speaks of {' and '.join(sorted(said))} compounding: keep the rates of one, with "
            f"--where or in a file of their own"
        )
    count = _PERIODS[name := said.pop()]
    table.note(f"the zero rates have {name} compounding, and were made continuous")
    return frame.assign(rate=np.where(is_zero, count * np.log1p(frame.rate / count), frame.rate))


def _likely_unit(table: Table, columns: list[int], date: int | None) -> Unit | None:
    """FRED's older downloads have only DATE over the dates, and rates in percent to two places."""
    is_like = date == 0 and table.header[0] == "DATE"
    if not (is_like and all(RATE_NAMES.fullmatch(plain(table.header[c])) for c in columns)):
        return None
    is_bare = not any(table.text(c).str.contains("%").any() for c in columns)
    return (
        "percent"
        if is_bare and not any(has_places(numbers(table, c), 3) for c in columns)
        else None
    )


def _days(table: Table, column: int | None) -> Any:
    if column is not None:
        return dates(table, column)
    stated, _ = titled_date(table) or (None, "")
    if stated is not None:
        table.note(f"the rates are of {stated}, the date above the table")
    return np.full(len(table.lines), stated, "datetime64[D]")


def _term(table: Table, found: Columns, date: int | None) -> str | None:
    """Which of our columns gives each row's maturity, if the table is long."""
    names = [x for x in _TERMS if x in found and dict.get(found, x) != date]
    if "tenor" in names and "tenor" not in found.chosen and not has_tenors(table, found["tenor"]):
        names.remove("tenor")
        is_code = key(table.header[found["tenor"]]) in ("key", "series", "datatypefm")
        is_dated = any(map(is_spelt_date, table.sample(found["tenor"])[:1]))
        names += ["tenor"] * (not is_code and not is_dated)
    return found.first(*names)


def _without_parameters(table: Table, column: int) -> Table:
    """The ECB's whole download has the parameters of its curve among the rates."""
    is_parameter = table.text(column).str.lower().str.contains(PARAMETER).to_numpy()
    if is_parameter.any():
        table.note(f"{is_parameter.sum():,} rows of the curve's parameters were left out")
    return table.rows(~is_parameter) if is_parameter.any() else table


def _fixings_only(table: Table, found: Columns) -> Table:
    """Of rows under the ECB's keys, those of the rate, and not of its volume or its percentiles."""
    if table.layout.name != "the ECB":
        return table
    found["label"] = 0
    is_fixing = table.text(0).map(lambda x: bool(FIXINGS.search(plain(x)))).to_numpy(bool)
    return table.rows(is_fixing) if is_fixing.any() else table


def _values(found: Columns) -> list[str]:
    names = [name for name in _VALUES if name in found]
    return [name for name in names if name in found.chosen] or names


def _long(table: Table, found: Columns, name: str) -> list[_Series]:
    term = found[name]
    kinds = tenors(table, term)[1] if has_tenors(table, term) else None
    if table.layout.name == OWN and "label" in found:
        maturity, kinds = numbers(table, term), table.text(len(table.header) - 1).to_numpy()
    else:
        maturity = years(table, term, name)
    table.reject(term, maturity <= 0, "is not a time to maturity")
    label = table.text(found["label"] if table.layout.name == OWN and "label" in found else term)
    if not _values(found):
        raise table.missing("the rates", "rate")
    return [
        _Series(found[x], label.to_numpy(), maturity, _VALUES[x] or kinds) for x in _values(found)
    ]


def _wide(table: Table, found: Columns, date: int | None) -> list[_Series]:
    others = [c for c in table.named if c != date]
    named = _tenor_columns(table, others, date)
    kinds = {found[name]: _VALUES[name] for name in _values(found)}
    if found.chosen & _VALUES.keys():
        columns = list(kinds)
    else:
        fixings = [c for c in others if FIXINGS.search(plain(table.header[c]))]
        columns = [c for c in others if named.get(c)] or fixings or list(kinds)
        columns = columns or [c for c in others if key(table.header[c]) != "timeperiod"]
    if date is None and (len(table.lines) > 1 or not any(named.values())):
        raise table.missing("the date or the tenor", "tenor")
    if not columns:
        raise table.missing("the rates", "rate")
    if unused := [table.header[c] for c in others if c not in {*columns, found.get("label")}]:
        table.note(f"these columns name no tenor and were left out: {', '.join(unused[:12]):.300}")

    def series(column: int) -> _Series:
        about = plain(table.about(column))
        tenor, kind = named.get(column) or (_tenor_in(about), None)
        kind = (
            kind or kinds.get(column) or ("simple" if re.search(_SAYS["simple"], about) else None)
        )
        label: Any = table.header[column]
        if "label" in found:
            label = table.text(found["label"]).to_numpy()
        if table.layout.name == OWN and "label" in found:
            kind = table.text(len(table.header) - 1).to_numpy()
        return _Series(column, label, tenor, kind)

    return list(map(series, columns))


def _tenor_in(text: str) -> float:
    """In years, if a description names just one."""
    parts = [part for part in text.split(" | ") if re.search(_TENOR + r"(?![a-z])", part)]
    named = {parse_tenor(x) for part in parts for x in re.findall(_TENOR + r"(?![a-z])", part)}
    is_range = any(re.search(r"\d (to|-) \d|average|over \d", part) for part in parts)
    return tenor.years if len(named) == 1 and (tenor := named.pop()) and not is_range else np.nan


def _tenor_columns(
    table: Table, columns: list[int], date: int | None
) -> dict[int, tuple[float, Any] | None]:
    """The years that each header names, and the kind of rate if it is a known series."""
    headers = {c: plain(table.header[c]) for c in columns if not table.is_prose(c)}
    if headers and all(re.fullmatch(r"\d+([.,]\d+)?(e0)?", x) for x in headers.values()):
        return _numbered(table, headers, date)
    named = {c: (x[0].years, x[1]) if (x := rate_series(h)) else None for c, h in headers.items()}
    # Or the same words stand around each tenor, as in CMT_6M and CMT_1Y.
    around = {re.sub(_TENOR + r"(?![a-z])", "#", header) for header in headers.values()}
    if not any(named.values()) and len(around) == 1 < len(headers):
        said = set(words(around.pop()))
        if not said & {"vol", "iv", "return", "ret", "sma", "ma", "price", "spread", "cds"}:
            return {
                c: None if np.isnan(t := _tenor_in(h)) else (t, None) for c, h in headers.items()
            }
    return dict(named)


def _numbered(
    table: Table, headers: dict[int, str], date: int | None
) -> dict[int, tuple[float, Any] | None]:
    sizes = {c: float(header.replace(",", ".")) for c, header in headers.items()}
    if (unit := None if date is None else unit_of(table, date)) is None:
        if min(sizes.values()) > 400 or min(sizes.values()) == 0:  # They are tickers, or places.
            return dict.fromkeys(headers)
        is_monthly = {3, 6, 12} <= set(sizes.values()) and 5 not in sizes.values()
        if date is not None and (is_monthly or max(sizes.values()) > 100):
            raise table.error(
                f"the headers may be days, months or years: pass --column months={date + 1}, or "
                f"days= or years="
            )
    table.note(f"the headers are maturities in {unit or 'years'}")
    return {c: (size / PER_YEAR[unit or "years"], None) for c, size in sizes.items()}


def _kind(table: Table, columns: list[int]) -> str | None:
    """The kind of rate, from the publisher's layout or from what the file says of itself."""
    texts = [*table.header, *(cell for row in table.title for cell in row)]
    texts += [str(cell) for column, cell in enumerate(table.cells.iloc[0]) if column not in columns]
    spoken = {"zero": "zero rates", "par": "par yields", "forward": "forward rates"}
    said = [kind for kind in spoken if re.search(_SAYS[kind], plain(" ".join(texts)))]
    kind = said[0] if len(said) == 1 else table.layout.rates
    if kind is not None:
        reason = "the file says so" if len(said) == 1 else "this layout has them so"
        table.note(f"these are {spoken[kind]}: {reason}")
    return kind


def _without_repeats(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.assign(term=frame.years.astype(str).where(frame.years.notna(), frame.series))
    same = ["date", "term", "kind"]
    unique = frame.sort_values("line", kind="stable").drop_duplicates([*same, "rate"])
    if (clash := unique.duplicated(same)).any():
        row = unique[clash].iloc[0]
        raise ValueError(
            f"{table.name}, line {row.line}: a second, different rate for {row.series!r} on the "
            f"same day; a file must hold one curve, so choose its rows with --where HEADER=CELL"
        )
    if len(unique) < len(frame):
        table.note(f"{len(frame) - len(unique):,} repeated rates were left out")
    return unique.drop(columns="term").sort_values(
        ["date", "years"], kind="stable", ignore_index=True
    )
