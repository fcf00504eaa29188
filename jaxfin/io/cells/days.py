"""Read a column as dates. Whether the day or the month comes first is settled by the whole file."""

import contextlib
import datetime
import re

import numpy as np
import pandas as pd
import pyarrow

from jaxfin.dates.days import Dates
from jaxfin.io.cells.numbers import MISSING, cast, check_errors
from jaxfin.io.cells.table import Columns, Table
from jaxfin.io.containers.grids import blanks
from jaxfin.io.containers.options import Order
from jaxfin.io.vendors.headers import key, plain

_DAY_HEADERS = "date", "quotedate", "asof", "asofdate", "valuationdate", "fecha"
_MONTH_NAMES = """
    january enero januar janvier; february febrero februar fevrier; march marzo marz mars;
    april abril avril; may mayo mai; june junio juni juin; july julio juli juillet;
    august agosto aout; september septiembre setiembre septembre; october octubre oktober octobre;
    november noviembre novembre; december diciembre dezember decembre"""
_MONTHS = {
    name[:length]: month
    for month, names in reversed(list(enumerate(_MONTH_NAMES.split(";"), 1)))
    for name in names.split()
    for length in (3, 4, len(name))
}
_MONTH = "|".join(sorted(_MONTHS, key=len, reverse=True))
_YEAR = r"(?P<y>\d{4}|\d\d)(?![\d:])"
_NUMERIC = rf"(?<![\d/.-])(?P<a>\d\d?)(?P<s>[/.-]) ?(?P<b>\d\d?)(?P=s) ?{_YEAR}"
_FORMS = [
    re.compile(pattern)
    for pattern in (
        r"(?<!\d)(?P<y>\d{4})[/.年-] ?(?P<m>\d\d?)[/.月-] ?(?P<d>\d\d?)(?!\d)日?",
        r"^(?P<y>(?:19|20|21)\d\d)(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?$",
        rf"(?<![\d:])(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[ /-]?(?:de )?(?P<m>{_MONTH})\.?,?[ "
        rf"/-]?(?:del? )?{_YEAR}",
        rf"\b(?P<m>{_MONTH})\.?[ /-](?P<d>\d\d?)(?:st|nd|rd|th)?,?[ /-]{_YEAR}",
        _NUMERIC,
    )
]
# What may stand around a date in a cell: a weekday before it, and a time of day after it.
_WEEKDAY, _TIME = r"([a-z]{2,9}\.?,? )?", r"([ t,]+(at |@ )?\d\d?:\d\d.*)?"


def _match(text: str) -> re.Match[str] | None:
    return next((found for form in _FORMS if (found := form.search(text))), None)


def _date(found: re.Match[str], order: Order | None) -> datetime.date | None:
    parts = found.groupdict()
    if "a" in parts:
        parts["d"], parts["m"] = (
            (parts["a"], parts["b"]) if order == "dmy" else (parts["b"], parts["a"])
        )
    year = int(parts["y"])
    year += 0 if len(parts["y"]) == 4 else 2000 if year < 70 else 1900
    with contextlib.suppress(ValueError):
        return datetime.date(year, _MONTHS.get(parts["m"]) or int(parts["m"]), int(parts["d"]))
    return None


def _serial(text: str) -> datetime.date | None:
    """A spreadsheet's count of days, between 1927 and 2173."""
    if re.fullmatch(r"[1-9]\d{4}([.,]\d+)?", text):
        return datetime.date(1899, 12, 30) + datetime.timedelta(int(text[:5]))
    return None


def _epoch(text: str) -> datetime.date | None:
    """A count of seconds from 1970, or of their thousandths or less, between 2001 and 2096."""
    if re.fullmatch(r"[1-3]\d{9}(\d{3}){0,3}(\.\d+)?", text):
        return datetime.datetime.fromtimestamp(int(text[:10]), datetime.UTC).date()
    return None


def _month(text: str) -> datetime.date | None:
    """A monthly series is dated on the first, as FRED dates its own."""
    if re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", text):
        return datetime.date(int(text[:4]), int(text[5:]), 1)
    return None


def is_date(text: str) -> bool:
    return bool(_match(plain(text)) or _serial(text) or _epoch(text))


def is_spelt_date(text: str) -> bool:
    """Whether a cell is a date and nothing else, and not a mere number."""
    text = " ".join(plain(text).split())
    found = _match(text)
    return bool(_month(text) or (found and any(_whole(text, found, x) for x in ("dmy", "mdy"))))


def date_column(table: Table, found: Columns) -> int | None:
    """The one that is named so, or else the first or one with no header, if it holds dates."""
    if "date" in found:
        return found["date"]
    first = table.sample(0)
    if first and all(map(is_spelt_date if table.header[0] else is_date, first)):
        return 0
    unnamed = (c for c, header in enumerate(table.header) if not header and table.sample(c))
    return next((c for c in unnamed if all(map(is_spelt_date, table.sample(c)))), None)


def dates(table: Table, column: int, usual: Order | None = None, *, required: bool = True) -> Dates:
    """The column as dates. `usual` is the publisher's order, for when the file cannot tell."""
    cells = table.cells[column]
    if cells.dtype.kind == "M":
        result = cells.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    else:
        text = table.text(column)
        try:
            result = cast(text, blanks(text), "date32")
        except pyarrow.ArrowInvalid:
            result = _spelt_dates(table, column, usual or table.layout.date_order)
    if required:
        table.reject(column, np.isnat(result), "is where a date is needed")
    return np.asarray(result)


def _spelt_dates(table: Table, column: int, usual: Order | None) -> Dates:
    codes, uniques = pd.factorize(table.text(column))
    texts = [" ".join(plain(text).split()) for text in uniques]
    matches = [_match(text) for text in texts]
    numeric = [bool(m and "a" in m.groupdict() and int(m["a"]) != int(m["b"])) for m in matches]
    order = (
        _order(table, usual, column, int(np.argmax(np.array(numeric)[codes])))
        if any(numeric)
        else None
    )
    parsed = [_whole(text, found, order) for text, found in zip(texts, matches, strict=True)]
    bad = [date is None and text not in MISSING for text, date in zip(texts, parsed, strict=True)]
    check_errors(table, column, np.array(bad)[codes])
    table.reject(column, np.array(bad)[codes], "is not a date")
    if any(found and len(found["y"]) == 2 for found in matches):
        table.note("years of two digits are taken to lie in 1970-2069")
    if any(map(_serial, texts)):
        table.note(f"{table.header[column]!r} holds spreadsheet serial dates, counted from 1900")
    return np.array(parsed, "datetime64[D]")[codes]


def _whole(text: str, found: re.Match[str] | None, order: Order | None) -> datetime.date | None:
    if found is None:
        return _serial(text) or _epoch(text) or _month(text)
    alone = re.fullmatch(_WEEKDAY, text[: found.start()]) and re.fullmatch(
        _TIME, text[found.end() :]
    )
    return _date(found, order) if alone else None


def titled_date(table: Table) -> tuple[datetime.date, str] | None:
    """The first date above the table or "as of" below it, with its line.

    One that only says when the file was made does not count.
    """
    below = [text for text in table.footer if "as of" in plain(text)]
    for text in [*(" ".join(row) for row in table.title), *below]:
        found = _match(" ".join(plain(text).split()))
        if found and not re.search("export|generat|generad|creat|print|consulta", plain(text)):
            doubtful = "a" in found.groupdict() and int(found["a"]) != int(found["b"])
            if date := _date(found, _order(table, None) if doubtful else None):
                return date, text
    return None


def new_york_dates(table: Table, column: int) -> Dates:
    """As `dates`, but a moment with a time zone falls on the day that it is in New York."""
    text = table.text(column)
    zoned = text.str.fullmatch(r"\d{4}-.*\d:\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d:?\d\d)")
    moments = pd.to_datetime(text.where(zoned), utc=True, format="ISO8601", errors="coerce")
    local = moments.dt.tz_convert("America/New_York").dt.tz_localize(None).to_numpy()
    if not np.isnat(local).any():
        return local.astype("datetime64[D]")
    return np.where(
        np.isnat(local), dates(table, column, required=False), local.astype("datetime64[D]")
    )


def _order(
    table: Table, usual: Order | None, column: int | None = None, row: int | None = None
) -> Order:
    header = "" if column is None else plain(table.header[column])
    if re.search(r"\b(yy|aa)\W?mm", header):
        raise table.error("a year that comes first needs four digits, as in 2025-06-16", column)
    if (order := table.options.get("date_order")) is not None and table.used is None:
        return order
    texts = [*(cell for title in table.title for cell in title), *table.footer]
    for _, cells in table.cells.items():
        if cells.dtype.kind == "O":
            texts += list(
                cells[cells.str.match(r"(?:\w+,? )?\d\d?[/.-] ?\d\d?[/.-] ?\d\d")].unique()
            )
    matches = [found for text in texts if (found := re.search(_NUMERIC, text))]
    day_first = next((m[0] for m in matches if int(m["a"]) > 12 >= int(m["b"])), None)
    month_first = next((m[0] for m in matches if int(m["b"]) > 12 >= int(m["a"])), None)
    if day_first and month_first:
        raise table.error(
            f"dates are both day first ({day_first}) and month first ({month_first})", column
        )
    if day_first or month_first:
        order, reason = ("dmy" if day_first else "mdy"), f"it has {day_first or month_first}"
    elif order is not None:
        return order
    elif said := re.search(r"(dd\W?mm|mm\W?dd)\W?[ya]", header):
        order, reason = ("dmy" if said[0][0] == "d" else "mdy"), "the header says so"
    elif all(found["s"] == "." for found in matches):
        order, reason = "dmy", "they are written with dots"
    # A publisher's order may not have survived a spreadsheet; then it gives days off.
    elif usual and all((date := _date(found, usual)) and date.weekday() < 5 for found in matches):
        order, reason = usual, "this layout has them so (see --date-order)"
    else:
        cause = "the day or the month may come first: pass --date-order dmy or --date-order mdy"
        shown = "" if column is None or row is None else f"in {table.cells[column].iloc[row]!r} "
        raise table.error(shown + cause, column, row)
    table.note(f"dates have the {'day' if order == 'dmy' else 'month'} first: {reason}")
    return order


def day_columns(table: Table) -> list[int]:
    """Those whose header says that they hold the day of the quotes."""
    return [c for c in table.named if key(table.header[c]) in _DAY_HEADERS]


def common_day(table: Table) -> np.datetime64 | None:
    """The day that such a column has in every row. One that varies may hold maturities."""
    for column in day_columns(table):
        with contextlib.suppress(ValueError):
            if len(days := dates(table, column)) > 1 and (days == days[0]).all():
                return np.datetime64(days[0])
    return None
