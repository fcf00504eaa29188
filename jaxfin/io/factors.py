"""Tell which factor of a market each series of some files is the history of."""

import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple, Unpack

import numpy as np

from jaxfin.io.containers import Source
from jaxfin.io.headers import squash
from jaxfin.io.histories import read_history
from jaxfin.io.options import Options
from jaxfin.io.recognise import kind_of
from jaxfin.io.table import Table, open_table
from jaxfin.io.yields import continuous, read_yields
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.scenarios import KINDS, Factor


class Factors(NamedTuple):
    histories: dict[Factor, Any]
    """A Series of levels by date for each, as `risk.book_var` takes them."""
    notes: list[str]


def read_factors(
    sources: Iterable[Source | tuple[str, Source]] | Mapping[str, Source],
    market: Market,
    **options: Unpack[Options],
) -> Factors:
    """Read the histories of prices, vols and rates, each under its name in the market.

    That is the name paired with its file; or else its column's, or a word of the file's name. A
    vol's is followed by "vol", as "SPX vol". A table of yields is the history of a curve.
    """
    histories: dict[Factor, Any] = {}
    notes: list[str] = []
    origins: dict[Factor, str] = {}
    for entry in sources.items() if isinstance(sources, Mapping) else sources:
        name, source = entry if isinstance(entry, tuple) else (None, entry)
        table = open_table(source, **options)
        if name is not None and _factor(name, market) is None:
            raise table.error(
                f"the market has no {name!r}; it has {', '.join(list(market.models)[:20])}"
            )
        named = _from_file_name(table, market) if name is None else _factor(name, market)
        is_yields = kind_of(table) == "yield table" and (named is None or named.kind == "rate")
        for factor, series in (_yields if is_yields else _prices)(
            table, market, named, name is not None
        ):
            if factor in origins:
                raise table.error(f"{origins[factor]} has the history of {factor} too")
            histories[factor], origins[factor] = series, table.name
        notes += [f"{table.name}: {note}" for note in table.notes]
    return Factors(histories, notes)


def _factor(text: str, market: Market) -> Factor | None:
    """A model's name stands for its spot, or else its credit spread, or else its rates."""
    names = {squash(name): name for name in market.models} | {name: name for name in market.models}
    stem, _, place = text.rpartition(".")
    if place.isdigit() and np.ndim(getattr(market.models.get(stem), "spot", 0)):
        return Factor(text)
    if (name := names.get(text, names.get(squash(re.sub(r"=[XF]$", "", text))))) is not None:
        model = market.models[name]
        return Factor(
            name, next((x for x in ("spot", "spread") if hasattr(model, f"shift_{x}")), "rate")
        )
    for kind in KINDS[1:]:
        if squash(text).endswith(kind) and (name := names.get(squash(text).removesuffix(kind))):
            return Factor(name, kind)
    return None


def _from_file_name(table: Table, market: Market) -> Factor | None:
    words = re.split(r"[\W_]+", PurePath(table.name).name.removesuffix(".gz").rpartition(".")[0])
    for length in range(len(words), 0, -1):
        runs = (" ".join(words[start : start + length]) for start in range(len(words) - length + 1))
        if found := {factor for run in runs if (factor := _factor(run, market))}:
            return found.pop() if len(found) == 1 else None
    return None


def _unnamed(table: Table, market: Market) -> ValueError:
    listing = ", ".join(list(market.models)[:20])
    return table.error(
        f"neither a column nor the file's name says which of {listing} this is the history of: "
        f"pass NAME={PurePath(table.name).name}"
    )


def _prices(
    table: Table, market: Market, named: Factor | None, is_stated: bool
) -> list[tuple[Factor, Any]]:
    columns = {
        str(name): rows.set_index("date").price
        for name, rows in read_history(table).frame.groupby("name", sort=False)
    }
    factors = {column: _factor(column, market) for column in columns}
    if len(columns) == 1 and named is not None and (is_stated or not any(factors.values())):
        factors = dict.fromkeys(columns, named)
        if not is_stated:
            table.note(f"by its name, this is the history of the {named.kind} of {named.name}")
    elif is_stated:
        raise table.error(f"it has {len(columns)} series, so it cannot be given one name")
    if not any(factors.values()):
        raise _unnamed(table, market)
    if strays := [column for column, factor in factors.items() if factor is None]:
        table.note(f"the market has no {', '.join(strays[:12])}")
    return [
        (factor, _in_decimals(table, factor, columns[c])) for c, factor in factors.items() if factor
    ]


def _in_decimals(table: Table, factor: Factor, series: Any) -> Any:
    if factor.kind == "spot":
        return series
    if factor.kind == "spread" and not table.options.get("units") and series.median() > 0.25:
        if series.median() < 20:
            raise table.error(
                f"the {factor} may be in percent or basis points: write it as a decimal, or pass "
                f"--units percent"
            )
        table.note(f"the {factor} is in basis points")
        return series / 1e4
    units = table.options.get("units") or (
        "percent" if series.median() > (3 if factor.kind == "vol" else 0.5) else "decimal"
    )
    table.note(
        f"the {factor} is {'in percent' if units == 'percent' else 'a decimal'} (see --units)"
    )
    return series / (100 if units == "percent" else 1)


def _yields(
    table: Table, market: Market, named: Factor | None, is_stated: bool
) -> list[tuple[Factor, Any]]:
    if named is None:
        raise _unnamed(table, market)
    frame = read_yields(table).frame
    kind = next(
        (k for k in ("zero", "par", "simple", "discount", "unknown") if (frame.kind == k).any()),
        None,
    )
    frame = frame[frame.kind == kind]
    if frame.empty or frame.date.isna().any():
        raise table.error("a history of a curve needs dates, and zero rates or yields")
    if kind in ("simple", "discount") and frame.years.notna().all():
        frame = frame.assign(rate=continuous(frame.rate, frame.years, kind))
    elif kind != "zero":
        table.note(
            f"the moves of these yields are taken as those of the zero rates of {named.name}"
        )
    if frame.years.isna().any():
        if frame.series.nunique() > 1:
            raise table.error("its series have no tenors")
        return [(named, frame.set_index("date").rate)]
    tenors = {float(years): rows.set_index("date").rate for years, rows in frame.groupby("years")}  # type: ignore[arg-type]
    # A tenor that was added late would cost every other factor its earlier dates.
    sparse = [
        years
        for years, series in tenors.items()
        if len(series) < 0.9 * max(map(len, tenors.values()))
    ]
    if sparse:
        table.note(
            f"the tenors of {', '.join(f'{t:.3g}' for t in sparse)} years are often missing, and "
            f"were left out"
        )
    return [
        (named._replace(tenor=years), series)
        for years, series in tenors.items()
        if years not in sparse
    ]
