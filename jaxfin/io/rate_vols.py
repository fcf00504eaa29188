"""The vols of swaptions and of caps by strike, however a desk lays them out."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxfin.core.arrays import Floats
from jaxfin.io.cells.days import dates, day_columns
from jaxfin.io.cells.opening import Files, open_table
from jaxfin.io.cells.table import Columns, Table
from jaxfin.io.cells.terms import years
from jaxfin.io.cells.tidy import Tidy
from jaxfin.io.cells.units import DIVISORS, stated_unit
from jaxfin.io.containers.grids import Source
from jaxfin.io.containers.options import Options
from jaxfin.io.rate_quotes import check_kind, check_size, quoted_vols, says_lognormal
from jaxfin.io.vendors.headers import CAP_VOLS, CUBE, plain
from jaxfin.io.vendors.layouts import rate_series

_LEVEL = re.compile(r"(atmf?)? ?(?:([-+]?) ?(\d+(?:[.,]\d+)?(?:e-\d+)?) ?(%|bps?)?)?")
_IN_NAME = re.compile(
    r"(?:(?<![a-z])(minus|neg|m|plus|pos|p)[ _]?|(?:^|atm_?|[ _])([-+])|(\+))"
    r"(\d+)(?:[ _]?bps?)?(?![\d.a-z])"
)
_KEYS = ["expiry", "tenor", "offset", "strike"]


def _level(text: str) -> re.Match[str] | None:
    """A header or a cell such as "ATM", "-50bp", "ATM+25" or "3.5%"."""
    found = _LEVEL.fullmatch(plain(text).strip().replace("\N{MINUS SIGN}", "-"))
    return found if found and (found[1] or found[3]) else None


def _levels(
    table: Table, texts: Sequence[str], column: int, is_offset: bool | None, about: str = ""
) -> tuple[Floats, Floats]:
    """The offset and the strike that each text gives, one of which is NaN."""
    parts = [x for text in texts if (x := _level(text))]
    values = np.array([float(x[2] + x[3].replace(",", ".")) if x[3] else np.nan for x in parts])
    units = np.array([{"%": 100, None: 0}.get(x[4], 10_000) for x in parts])
    size = np.nanmax(np.abs(values[units == 0]), initial=0)
    unit = stated_unit(about) or ("bp" if size >= 20 else "percent" if size > 0.5 else None)
    if unit is None and size > 0.15:
        raise table.error("its strikes may be in percent or decimals: end them in %", column)
    values /= np.where(units, units, DIVISORS[unit or "decimal"])
    if is_offset is None:
        low, high = np.nanmin(values, initial=0), np.nanmax(values, initial=0)
        is_even = low < 0 and np.isclose(low, -high)
        is_offset = any(x[2] == "+" or (x[1] and x[3]) for x in parts) or (
            low < 0 and (unit == "bp" or 10_000 in units)
        )
        if not is_offset and (is_even or unit == "bp" or 10_000 in units):
            raise table.error(
                "these may be strikes or offsets from the forward: put + before the offsets that "
                "are above it, or name a column offset; write strikes in percent",
                column,
            )
    nothing = np.full(len(values), np.nan)
    if is_offset:
        return np.nan_to_num(values), nothing
    return np.where(np.isnan(values), 0.0, np.nan), values


def _by_strike(
    table: Table, found: Columns, is_offset: bool | None
) -> dict[int | None, tuple[Any, Any]]:
    """The offsets and strikes of the columns that are headed by one. The rows' go by None."""
    if name := found.first("offset", "strike"):
        codes, texts = pd.factorize(table.text(column := found[name]))
        is_bad = np.array([_level(x) is None for x in texts])[codes]
        table.reject(column, is_bad, "is not a strike, an offset or ATM")
        if is_offset is None and (name == "offset" or name in found.chosen):
            is_offset = name == "offset"
        offsets, strikes = _levels(table, list(texts), column, is_offset, table.header[column])
        return {None: (offsets[codes], strikes[codes])}
    own = [c for c in table.named if c not in found.values() and _level(table.header[c])]
    levels = _levels(table, [table.header[c] for c in own], own[0], is_offset) if own else ()
    return dict(zip(own, zip(*levels, strict=True), strict=True))


def _stacked(
    table: Table, found: Columns, columns: Mapping[int, Mapping[str, Any]], lognormal: bool
) -> tuple[pd.DataFrame, str | None]:
    """A row for each vol in these columns, with their terms; and the unit, if its size told it."""
    check_kind(table, lognormal)
    table.check_whole(columns)
    used = *columns, *found.values(), *day_columns(table)
    if unused := [table.header[c] for c in table.named if c not in used]:
        table.note(f"these columns are not used: {', '.join(unused[:12])}")
    # The unit in a header such as 2% or +50bp is that of its strike.
    headers = [re.sub(r"(?i)%|bps?", "", x) if _level(x) else x for x in table.header]
    vols, unit = quoted_vols(dataclasses.replace(table, header=headers), list(columns), lognormal)
    for column, own in zip(columns, vols.T, strict=True):
        table.reject(
            column, own <= 0, "is not a vol above 0; add any spread to its vol at the money"
        )
    frame = pd.concat(
        pd.DataFrame({"line": table.lines, **terms, "vol": own})
        for terms, own in zip(columns.values(), vols.T, strict=True)
    ).dropna(subset="vol")
    if frame.empty:
        raise table.error("it has no vols")
    check_size(table, lognormal, frame.vol)
    return frame, unit


def _require_once(frame: pd.DataFrame, keys: list[str], source: str) -> None:
    for _, row in frame[frame.duplicated(keys)].head(1).iterrows():
        raise ValueError(f"{row.get('file', source)}, line {row.line}: it repeats an earlier quote")


def offset_in(name: str) -> float | None:
    """The offset, as a decimal, that a name such as "vcub_minus50" or "ATM+25bp" gives."""
    if len(found := _IN_NAME.findall(name := plain(name))) == 1:
        *signs, size = found[0]
        return float(size) / (-1e4 if "".join(signs) in ("minus", "neg", "m", "-") else 1e4)
    return 0.0 if not found and re.search(r"(?<![a-z])atmf?(?![a-z])|^0(bps?)?$", name) else None


def is_cube(table: Table) -> bool:
    found = table.columns(CUBE, strict=False)
    by_row = bool(found.keys() & {"offset", "strike"})
    if "expiry" not in found:
        return False
    if "tenor" not in found:
        return by_row and sum(map(bool, map(rate_series, table.header))) > 1
    return (by_row and "vol" in found) or sum(map(bool, map(_level, table.header))) > 1


def swaption_rows(table: Table, lognormal: bool, offset: float | None) -> tuple[pd.DataFrame, Any]:
    """With the `offset` that the file's name gives, and its dates if it has any."""
    if "expiry" not in (found := table.columns(CUBE)):
        raise table.missing("the expiry", "expiry")
    levels = _by_strike(table, found, None)
    common: dict[str, Any] = {"expiry": years(table, found["expiry"], "expiry")}
    common |= {"date": dates(table, found["date"])} if "date" in found else {}
    own = dict(zip(_KEYS[2:], levels.get(None, (offset, np.nan)), strict=True))
    if "tenor" not in found:
        headers = {c: x[0].years for c in table.named if (x := rate_series(table.header[c]))}
        columns = {c: {"tenor": tenor, **own} for c, tenor in headers.items()}
    else:
        common["tenor"] = years(table, found["tenor"], "tenor")
        by_header = {
            c: dict(zip(_KEYS[2:], x, strict=True)) for c, x in levels.items() if c is not None
        }
        columns = by_header or ({found["vol"]: own} if "vol" in found else {})
    if not columns:
        raise table.missing("the vols, by tenor or by strike", "vol")
    if not levels and offset is None:
        name = PurePath(table.name).name
        raise table.error(
            f"its name gives no offset, as atm, minus50 or plus50 would: pass plus50={name} or "
            f"the like"
        )
    return _stacked(table, found, {c: common | x for c, x in columns.items()}, lognormal)


def read_swaption_cube(
    sources: Source | Table | Iterable[Source | Table | tuple[str, Source]],
    *,
    lognormal: bool = False,
    **options: Unpack[Options],
) -> Tidy:
    """Read the vols of swaptions by expiry, tenor and strike. Blank cells are left out.

    A file may be a matrix of expiries by tenors, whose name has its offset in basis points, such
    as `atm`, `minus50` or `plus100`. A lone matrix is at the money. Or it may have the columns
    `expiry` and `tenor`, with a column for each offset or with `vol` and an `offset` or `strike`.

    Args:
        sources: A file or a DataFrame, or a list of them. Any may be a pair such as
            ("minus50", file), whose first part takes the place of the file's name.
        lognormal: Whether the vols are Black's. By default they are normal (Bachelier) vols.
        **options: What the files leave open, such as `column` or `units`: see `read`.

    Returns:
        A `Tidy` table with the columns `file`, `line`, `expiry`, `tenor`, `offset`, `strike` and
        `vol`. Times are in years and the rest are decimals. A row has an offset or a strike. If
        a file gives the day of its quotes, there is also `date`.
    """
    entries: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    files, frames, notes, units = Files(options), [], dict[str, list[str]](), {}
    for entry in entries:
        name, source = entry if isinstance(entry, tuple) else (None, entry)
        table = files.open(source) if len(entries) > 1 else open_table(source, **options)
        offset = offset_in(PurePath(table.name).name.split(".")[0] if name is None else name)
        if name is not None and offset is None:
            raise table.error(f"{name!r} is not an offset such as atm, minus50 or plus100")
        frame, unit = swaption_rows(
            table, lognormal, offset or 0.0 if len(entries) == 1 else offset
        )
        if "date" in frame and frame.date.nunique() > 1:
            raise table.error("it has several days: choose one, as --where date=2026-03-18")
        frames.append(frame.assign(file=table.name))
        units[unit] = table.name
        for note in table.notes:
            notes.setdefault(note.partition(": their size")[0], []).append(table.name)
    if len(entries) > 1:
        files.check()
    if len(named := [x for unit, x in units.items() if unit]) > 1:
        raise ValueError(
            f"the vols of {named[0]} and of {named[1]} are of different sizes: if one holds "
            f"spreads, "
            "add the vols at the money to them"
        )
    source = (
        ", ".join(x.file.iloc[0] for x in frames) if len(frames) < 3 else f"{len(frames)} files"
    )
    frame = pd.concat(frames)
    frame = frame[["file", "line", *_KEYS, "vol"]].assign(**_one_day(frame))
    _require_once(frame, _KEYS, source)
    _require_whole_vols(frame)
    said = [x if len(own) == len(entries) else f"{', '.join(own)}: {x}" for x, own in notes.items()]
    return Tidy("swaption cube", source, frame.sort_values(_KEYS, ignore_index=True), tuple(said))


def _one_day(frame: pd.DataFrame) -> dict[str, pd.Timestamp]:
    """The column `date`, if any of the files has one."""
    if "date" not in frame:
        return {}
    if len(days := frame.dropna(subset="date").drop_duplicates("date")) > 1:
        stated = ", ".join(f"{x.file} has {x.date:%Y-%m-%d}" for x in days.itertuples())
        raise ValueError(f"the quotes must be of one day, but {stated}")
    return {"date": days.date.iloc[0]}


def _require_whole_vols(frame: pd.DataFrame) -> None:
    """Some vendors quote a smile as spreads over the vol at the money."""
    both = frame.merge(frame[frame.offset == 0], on=_KEYS[:2], suffixes=("", "_atm"))
    ratios = (both.vol / both.vol_atm).groupby([both.file, both.offset]).median()
    for file, offset in ratios.index[(ratios < 0.4) | (ratios > 8)][:1]:
        raise ValueError(
            f"{file}: its vols at {1e4 * offset:+g} bp are {ratios[file, offset]:.2g} times those "
            f"at "
            "the money: if they are spreads, add the vols at the money to them"
        )


def tidy_cube(table: Table) -> Tidy:
    found = read_swaption_cube(table, lognormal=bool(says_lognormal(table)))
    return Tidy(found.kind, found.source, found.frame.drop(columns="file"), tuple(table.notes))


def is_cap_vols(table: Table) -> bool:
    found = table.columns(CAP_VOLS, strict=False)
    is_named = re.search(
        r"\bcaps?\b", plain(" ".join([*table.around, *table.header])).replace("_", " ")
    )
    headers = [x for header in table.header if (x := _level(header))]
    is_wide = len(headers) > 1 and any(x[1] or x[4] == "%" for x in headers)
    return "maturity" in found and (is_wide or bool(is_named and {"strike", "vol"} <= found.keys()))


def read_cap_vols(
    source: Source | Table, *, lognormal: bool = False, **options: Unpack[Options]
) -> Tidy:
    """Read the flat vols of caps, with a row for each maturity and a column for each strike.

    A column may be headed ATM. The table may instead be long, with the columns `maturity`, `strike`
    and `vol`. Blank cells are left out.

    Args:
        source: A path, "-" for standard input, an open file, a DataFrame or an Arrow table.
        lognormal: Whether the vols are Black's. By default they are normal (Bachelier) vols.
        **options: What the file leaves open, such as `column` or `units`: see `read`.

    Returns:
        A `Tidy` table with the columns `line`, `maturity` in years, and `strike` and `vol` as
        decimals. A strike at the money is NaN.
    """
    table = open_table(source, **options)
    if "maturity" not in (found := table.columns(CAP_VOLS)):
        raise table.missing("the maturity", "maturity")
    table.check_single("date", "quotedate")
    levels, maturity = _by_strike(table, found, None), years(table, found["maturity"], "maturity")
    if any(np.any(np.nan_to_num(offsets)) for offsets, _ in levels.values()):
        raise table.error("caps are quoted by strike, and these are offsets from the forward")
    strikes = {c: x for c, (_, x) in levels.items()} or {None: np.nan}
    if None in strikes and "vol" not in found:
        raise table.missing("the vols", "vol")
    columns = {
        found["vol"] if c is None else c: {"maturity": maturity, "strike": x}
        for c, x in strikes.items()
    }
    frame = _stacked(table, found, columns, lognormal)[0]
    _require_once(frame, keys := ["maturity", "strike"], table.name)
    return Tidy(
        "cap vols", table.name, frame.sort_values(keys, ignore_index=True), tuple(table.notes)
    )


def tidy_cap_vols(table: Table) -> Tidy:
    return read_cap_vols(table, lognormal=bool(says_lognormal(table)))
