"""Tell which factor of a market each series of some files is the history of."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple, Unpack

from jaxfin.curves.inflation import InflationCurve
from jaxfin.dates.conventions import index_name
from jaxfin.dates.days import parse_tenor
from jaxfin.dates.indices import Indices
from jaxfin.dates.inflation import InflationIndex
from jaxfin.io.cells.days import dates
from jaxfin.io.cells.opening import Files, open_table
from jaxfin.io.cells.table import Table
from jaxfin.io.cells.units import NORMAL_VOLS, RATES, SPREADS, VOLS, Witness, is_fine, settle
from jaxfin.io.containers.grids import Source
from jaxfin.io.containers.options import Options
from jaxfin.io.histories import Series, series_of
from jaxfin.io.rate_vols import swaption_rows
from jaxfin.io.recognise import kind_of
from jaxfin.io.vendors.headers import CUBE, squash
from jaxfin.io.vendors.layouts import rate_series
from jaxfin.io.yield_table import continuous
from jaxfin.io.yields import yields_of
from jaxfin.market.factors import SHIFTED, Factor
from jaxfin.market.indices import curves_of
from jaxfin.market.market import Market
from jaxfin.market.nodes import Node, node_of
from jaxfin.models.rates.cube import SwaptionCube
from jaxfin.models.underlying import Underlying
from jaxfin.portfolio.levels import level_of


class Factors(NamedTuple):
    """The histories of a market's risk factors.

    Attributes:
        histories: For each `Factor`, a pandas Series of its levels by date, as `risk.book_var`
            takes them. Rates, spreads and vols are decimals.
        notes: What had to be assumed, or was left out, each with the name of its file.
    """

    histories: dict[Factor, Any]
    notes: list[str]


def read_factors(
    sources: Iterable[Source | tuple[str, Source]] | Mapping[str, Source],
    market: Market,
    **options: Unpack[Options],
) -> Factors:
    """Read histories of prices, vols, rates and spreads, and match each to a factor of a market.

    A series takes the name that is paired with its file. Without one, it takes its column's header,
    or else a word of the file's name. These are the forms of a name:

    - "SPX", the name of a model, means its spot, or else its credit spread, or else its rates.
    - "SPX vol" means its vol, and "SPX vol 3M 4500" its vol at one expiry and strike.
    - "CUBE vol 5Y into 10Y" means the vol of one swaption.
    - "ACME spread 5Y" means a credit spread at one tenor.
    - "SPX kappa" means the parameter or the quote that has that label.

    A table of yields is the history of a curve, tenor by tenor. A table by tenor that is named for
    a vol or a spread is the history of that. A matrix of swaption vols has a column for each, such
    as "5Yx10Y", or else the columns `date` and `expiry`, with a matrix for each day.

    Args:
        sources: A list of files or DataFrames, any of which may be a pair (name, file); or a
            mapping from names to files.
        market: The `Market` whose names are meant. Its levels help to settle each file's units.
        **options: What the file leaves open, such as `column` or `units`: see `read`. An option
            that names a column or a sheet applies to the files that have it.

    Returns:
        The `Factors`, whose `histories` go to `risk.book_var`.
    """
    histories: dict[Factor, Any] = {}
    notes: list[str] = []
    origins: dict[Factor, str] = {}
    entries = list(sources.items() if isinstance(sources, Mapping) else sources)
    files = Files(options)
    for entry in entries:
        name, source = entry if isinstance(entry, tuple) else (None, entry)
        table = files.open(source) if len(entries) > 1 else open_table(source, **options)
        if name is not None and _factor(name, market) is None:
            raise table.error(
                f"the market has no {name!r}; it has {', '.join(list(market.models)[:20])}"
            )
        named = _from_file_name(table, market) if name is None else _factor(name, market)
        if {"date", "expiry"} <= table.columns(CUBE, strict=False).keys():
            read = _matrices
        else:
            read = _yields if _is_a_curves(table, market, named, name is not None) else _prices
        for factor, series in read(table, market, named, name is not None):
            if factor in origins:
                raise table.error(f"{origins[factor]} has the history of {factor} too")
            histories[factor], origins[factor] = series, table.name
        notes += [f"{table.name}: {note}" for note in table.notes]
    if len(entries) > 1:
        files.check()
    return Factors(histories, notes)


def read_fixings(table: Table, name: str, market: Market) -> tuple[Any, list[str]]:
    """The past prices or rates of the market's model or of the index of this name; and notes."""
    own = market.models[name] if name in market.models else Indices(market.indices).get(name)
    if isinstance(own, InflationCurve | InflationIndex):
        if len(columns := series_of(table)) != 1:
            raise table.error(
                f"it has {len(columns)} series: choose one with --column price=HEADER"
            )
        return columns[0].frame().set_index("date").price, list(table.notes)
    if not isinstance(own, Underlying):
        curves = [name] if name in market.models else curves_of(market, index_name(name))
        witness = _witness(Factor(curves[0], "rate"), market) if curves else None
        found = yields_of(table, witness)
        return found.series(), list(found.notes)
    columns = series_of(table)
    named = [x for x in columns if len(columns) == 1 or _factor(x.name, market) == Factor(name)]
    if len(named) != 1:
        raise table.error(f"it has {len(columns)} series, and {len(named)} are named {name}")
    if "adj" in squash(table.header[named[0].column]):
        remedy = "pass --column price=HEADER with that of the prices as they were quoted"
        raise table.error(
            f"a fixing is not adjusted for later dividends: {remedy}", named[0].column
        )
    return _levels(named[0], Factor(name), market), list(table.notes)


def with_fixings(
    market: Market, files: Files, paths: Mapping[str, str]
) -> tuple[Market, list[str]]:
    """The market with the fixings of each name's file, and notes."""
    notes = []
    for given, path in paths.items():
        name = (
            given
            if given in market.models or given not in Indices(market.indices)
            else index_name(given)
        )
        series, said = read_fixings(table := files.open(path), name, market)
        fixings = {**market.fixings, name: {**market.fixings.get(name, {}), **series}}
        market = dataclasses.replace(market, fixings=fixings)
        notes += [f"{table.name}: {note}" for note in said]
    return market, notes


def _witness(factor: Factor, market: Market) -> Witness:
    model = market.models[factor.name]
    return Witness(lambda: level_of(model, factor.kind), market.date, factor.kind == "rate")


def _is_a_curves(table: Table, market: Market, named: Factor | None, is_stated: bool) -> bool:
    """Whether it is a table of yields, and not one whose columns have the market's own names."""
    if (named is not None and named.kind != "rate") or any(map(node_of, table.header)):
        return False
    own = [x for c in table.named if (x := _factor(table.header[c], market))]
    is_coded = any(rate_series(header) for header in table.header) and is_stated
    if own and not is_coded and (named is None or any(x != named for x in own)):
        return False
    return kind_of(table) == "yield table"


def _factor(text: str, market: Market) -> Factor | None:
    """A model's name stands for its spot, or else its credit spread, or else its rates."""
    names = {squash(name): name for name in market.models} | {name: name for name in market.models}
    stem, _, place = text.rpartition(".")
    if place.isdigit() and stem in market.models and Factor(text) in dict(market.shifts(stem)):
        return Factor(text)
    if (name := names.get(text, names.get(squash(re.sub(r"=[XF]$", "", text))))) is not None:
        own = (x for x in ("spot", "spread") if isinstance(market.models[name], SHIFTED[x]))
        return Factor(name, next(own, "rate"))
    for kind in list(SHIFTED)[1:]:
        if squash(text).endswith(kind) and (name := names.get(squash(text).removesuffix(kind))):
            return Factor(name, kind)
    words = text.split()
    for count in range(len(words) - 1, 0, -1):
        if name := names.get(squash("".join(words[:count]))):
            return _within(name, " ".join(words[count:]), market)
    return None


def _within(name: str, text: str, market: Market) -> Factor | None:
    """A model's factor by its label, or by a kind and coordinates, as in "vol 3M 4500"."""
    node = node_of(re.sub(r"(?i)^vol(?: at)? ", "", text))
    if node and (isinstance(market.models[name], SwaptionCube) or not node_of(text)):
        return Factor(name, "vol", label=str(node))
    for factor in market.factors([name]):
        if factor.name == name and factor.label and factor.label.lower() == text.lower():
            return factor
    pattern = r"(?i)(vol|rate|spread)(?: at)? ([\d.]+ ?[a-z]+)(?:,? (-?[\d.]*\d)(%?))?"
    if not (found := re.fullmatch(pattern, text)) or not (years := _years(found[2])):
        return None
    kind = found[1].lower()
    strike = float(found[3]) / (100 if found[4] else 1) if found[3] else None
    is_asset = isinstance(market.models[name], SHIFTED["spot"])
    if found[3] and (kind != "vol" or (found[4] and is_asset)):
        raise ValueError(f"in {name} {text}: only a vol has a strike, and an asset's is a price")
    return Factor(name, kind, years, strike)


def _years(text: str) -> float | None:
    tenor = parse_tenor(text)
    return tenor and tenor.months / 12 + tenor.days / 365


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
    columns = {series.name: series for series in series_of(table)}
    factors = {column: _factor(column, market) for column in columns}
    if named is not None and all(map(node_of, columns)):
        factors = {x: Factor(named.name, "vol", label=str(node_of(x))) for x in columns}
    elif named is not None and named.kind in ("vol", "spread") and all(map(_years, columns)):
        factors = {column: named._replace(tenor=_years(column)) for column in columns}
    elif len(columns) == 1 and named is not None and (is_stated or not any(factors.values())):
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
        (factor, _levels(columns[c], factor, market)) for c, factor in factors.items() if factor
    ]


def _matrices(
    table: Table, market: Market, named: Factor | None, is_stated: bool
) -> list[tuple[Factor, Any]]:
    """A matrix of swaption vols for each day, one under another or as a long table."""
    if named is None:
        raise _unnamed(table, market)
    frame = swaption_rows(table, not market.models[named.name].has_normal_vol, 0.0)[0]
    if not (frame.offset == 0).all():
        raise table.error("a history of a matrix is at the money: choose those rows with --where")
    return [
        (Factor(named.name, "vol", label=str(Node(*node))), rows.set_index("date").vol)  # type: ignore[arg-type]
        for node, rows in frame.groupby(["expiry", "tenor"])
    ]


def _levels(series: Series, factor: Factor, market: Market) -> Any:
    """By date, and but for a spot as decimals."""
    table, values = series.table, None
    if factor.kind not in ("spot", "parameter"):
        kind, witness = factor.kind, _witness(factor, market)
        if kind == "quote" and (fit := market.fit_of(factor.name)):
            quote = next(x for x in fit.quotes if x.label == factor.label)
            if quote.kind in ("future_price", "forward_points", "spot"):
                return series.frame().set_index("date").price
            kind, witness = quote.risk or "rate", Witness(lambda: quote.value, market.date, False)
        sizes = {"vol": VOLS._replace(percent=(3, 1000)), "rate": RATES}.get(kind, SPREADS)
        if kind == "vol" and factor.label and market.models[factor.name].has_normal_vol:
            sizes = NORMAL_VOLS
        elif kind in ("spread", "basis"):
            sizes = sizes._replace(by="median")
        elif kind == "rate" and not is_fine(table, [series.column]):
            sizes = sizes._replace(decimal=0)
        history, what = (dates(table, series.date), witness), f"levels of the {factor}"
        values = settle(table, [series.column], what, sizes, history=history).values[:, 0]
    return series.frame(values).set_index("date").price


def _yields(
    table: Table, market: Market, named: Factor | None, is_stated: bool
) -> list[tuple[Factor, Any]]:
    if named is None:
        raise _unnamed(table, market)
    frame = yields_of(table, _witness(named, market)).frame
    kind = next(
        (k for k in ("zero", "par", "simple", "discount", "unknown") if (frame.kind == k).any()),
        None,
    )
    frame = frame[frame.kind == kind]
    if frame.empty or frame.date.isna().any():
        raise table.error("a history of a curve needs dates, and zero rates or yields")
    if kind in ("simple", "discount") and frame.years.notna().all():
        frame = frame.assign(rate=continuous(frame.rate, frame.years, kind))
    elif kind != "zero" and not market.fit_of(named.name):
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
