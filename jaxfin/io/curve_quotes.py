"""Quotes for curves that are solved together, and the prices of bonds."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxfin.core.arrays import Flags, Floats
from jaxfin.dates.days import parse_tenor
from jaxfin.io.cells.days import dates, day_columns, is_spelt_date
from jaxfin.io.cells.labels import choice
from jaxfin.io.cells.numbers import MISSING, numbers
from jaxfin.io.cells.opening import open_table
from jaxfin.io.cells.table import Columns, Table
from jaxfin.io.cells.tidy import Tidy
from jaxfin.io.cells.units import (
    CONVEXITIES,
    RATES,
    Sizes,
    check_percent,
    rates,
    settle,
    stated_unit,
)
from jaxfin.io.containers.grids import Source
from jaxfin.io.containers.options import Options
from jaxfin.io.vendors.headers import BOND_PRICES, CURVE_QUOTES, key, squash

PLAIN_TYPES = {"deposit": "cash deposit depo deposito", "fra": "fra", "swap": "swap ois irs"}
_OTHER_TYPES = {
    "future": "future futures fut futuro ratefuture",
    "basis": "basis tenorbasis basisswap",
    "spot": "spot fxspot",
    "points": "points fxpoints forwardpoints fxswap fxforward",
    "currency_basis": "currencybasis xccy xccybasis crosscurrencybasis ccbs",
    "inflation_swap": "inflationswap inflation zcis",
    "turn": "turn yearend",
    "meeting": "meeting",
}
_SPREADS = "basis", "currency_basis", "turn"
_BASIS = Sizes(0.01, points=3)
_MOST_BASIS = 0.05
_TEXTS = "tenor contract index other_index pair collateral discounting curve resets"
_OF_SEVERAL = {"contract", "other_index", "pair", "collateral", "discounting"}


def _filled(table: Table, column: int) -> Flags:
    return np.asarray(~table.text(column).str.lower().isin(MISSING))


def is_curve_quotes(table: Table) -> bool:
    """Whether it has more than the deposits, FRAs and swaps of one curve."""
    found = table.columns(CURVE_QUOTES, strict=False)
    if "type" not in found:
        return False
    kinds = set(map(squash, table.text(found["type"]).unique()))
    others, plain = (
        {x for own in t.values() for x in own.split()} for t in (_OTHER_TYPES, PLAIN_TYPES)
    )
    if kinds & others - {"spot"}:
        return bool(found.keys() & {"tenor", "contract", "start", "end"})
    is_dated = "tenor" not in found and "end" in found
    has_indices = "index" in found and table.text(found["index"]).nunique() > 1
    is_named = any(_filled(table, found[name]).any() for name in found.keys() & _OF_SEVERAL)
    return bool(kinds & (plain | others)) and (is_dated or has_indices or is_named)


def _day_columns(table: Table) -> list[int]:
    used = table.columns(BOND_PRICES if is_bond_prices(table) else CURVE_QUOTES).values()
    return [c for c in day_columns(table) if c not in used]


def quoted_on(table: Table) -> np.datetime64 | None:
    """The day of the quotes, if a column gives it."""
    days = set[np.datetime64]()
    for column in _day_columns(table):
        own = dates(table, column, required=False)
        if len(days := days | set(own[~np.isnat(own)])) > 1:
            name = table.header[column]
            raise table.error(
                f"it has several days: choose one with --where, or pass --column 'end={name}' if "
                "these are maturities",
                column,
            )
    return days.pop() if days else None


def read_curve_quotes(source: Source | Table, **options: Unpack[Options]) -> Tidy:
    """Read the quotes of any curves: swaps, futures, basis, forward points and so on.

    A row's quote is in the column for its type, which is `rate`, `spread`, `price` or `points`; or
    in a column `quote` for all types; or is the middle of a `bid` and an `ask`.

    Args:
        source: A path, "-" for standard input, an open file, a DataFrame or an Arrow table.
        **options: What the file leaves open, such as `column` or `units`: see `read`.

    Returns:
        A `Tidy` table, whose frame `calibration.solve_curves` takes. It has the columns `line`,
        `type` and `quote`, and those that the file has of the others. Rates and spreads are
        decimals, a future's price is on the scale of 100, and forward points are pips.
    """
    table = open_table(source, **options)
    found = table.columns(CURVE_QUOTES)
    kinds = np.full(len(table.lines), "swap", object)
    if "type" in found:
        kinds = choice(table, found["type"], PLAIN_TYPES | _OTHER_TYPES)
    frame = pd.DataFrame({"line": table.lines, "type": kinds})
    for name in filter(found.__contains__, _TEXTS.split()):
        frame[name] = table.text(found[name]).where(_filled(table, found[name]), "")
    for name in filter(found.__contains__, ("start", "end")):
        frame[name] = dates(table, found[name], required=False)
    if "tenor" in found:
        _sort_tenors(table, found["tenor"], frame)
    frame["quote"] = _quotes(table, found, kinds)
    if "convexity" in found:
        frame["convexity"] = np.nan_to_num(
            rates(table, [found["convexity"]], "convexities", CONVEXITIES)[:, 0]
        )
    if (day := quoted_on(table)) is not None:
        table.note(f"the quotes are of {day}")
    used = *found.values(), *_day_columns(table)
    if others := [table.header[c] for c in table.named if c not in used]:
        table.note(f"these columns are not used: {', '.join(others[:12])} (see --column)")
    return Tidy("curve quotes", table.name, frame, tuple(table.notes))


def _sort_tenors(table: Table, column: int, frame: pd.DataFrame) -> None:
    """That column may hold a future's code, or a date."""
    texts, is_future = frame.tenor, (frame.type == "future").to_numpy()
    stated = frame.contract if "contract" in frame else pd.Series("", frame.index)
    if is_future.any():
        frame["contract"] = stated.where(~is_future | (stated != ""), texts)
    is_date = texts.map(is_spelt_date).to_numpy() & ~is_future
    is_meeting = (frame.type == "meeting").to_numpy()
    for name, rows in [("start", is_date & is_meeting), ("end", is_date & ~is_meeting)]:
        if rows.any():
            frame.loc[rows, name] = dates(table.rows(rows), column)
    frame["tenor"] = texts = texts.where(~(is_date | is_future | (frame.type == "spot")), "")
    is_sound = texts.map(parse_tenor).notna() | texts.str.fullmatch(r"(?i)|[ts]/?n|\d+ ?x ?\d+")
    table.reject(
        column, ~is_sound.to_numpy(), "is not a tenor such as 3M or 10Y, or 3x6 for an FRA"
    )


def _quotes(table: Table, found: Columns, kinds: Any) -> Floats:
    """Each type's are settled apart, since one column may hold rates, spreads and prices."""
    values, in_percent = np.full(len(kinds), np.nan), [False]

    def of_rates(rows: Table, columns: list[int]) -> Floats:
        settled = settle(rows, columns, "rates", RATES)
        in_percent[0] |= settled.by_size != "decimal"
        return settled.values

    def of_spreads(rows: Table, columns: list[int]) -> Floats:
        sizes = _BASIS._replace(decimal=0) if in_percent[0] else _BASIS
        own = rates(rows, columns, "spreads", sizes)
        rows.reject(
            columns[0],
            np.abs(own[:, 0]) > _MOST_BASIS,
            "is too large for a basis: write bp after it",
        )
        return own

    def plain(rows: Table, columns: list[int]) -> Floats:
        return np.column_stack([numbers(rows, c) for c in columns])

    readers: list[tuple[Any, list[str], Callable[[Table, list[int]], Floats]]] = [
        ([*PLAIN_TYPES, "inflation_swap"], ["rate"], of_rates),
        (_SPREADS, ["spread", "rate"], of_spreads),
        (["future", "spot"], ["price", "rate"], plain),
        (["points"], ["points", "price", "rate"], plain),
    ]
    for types, names, read in readers:
        left = np.isin(kinds, types)
        choices = [[found[x]] for x in (names[0], "quote", *names[1:]) if x in found]
        for columns in [
            *choices,
            *([[found["bid"], found["ask"]]] if {"bid", "ask"} <= found.keys() else []),
        ]:
            if (rows := left & np.all([_filled(table, c) for c in columns], 0)).any():
                values[rows], left = read(table.rows(rows), columns).mean(1), left & ~rows
        for row in np.flatnonzero(left)[:1]:
            raise table.error(f"this {kinds[row].replace('_', ' ')} needs its {names[0]}", row=row)
    _check_points(table, values, kinds)
    return values


def _check_points(table: Table, values: Floats, kinds: Any) -> None:
    """Differences of rates, as 0.0045, would pass for no points at all."""
    rows = np.flatnonzero(kinds == "points")
    if 0 < np.abs(values[rows]).max(initial=0) < 1 and not table.options.get("units"):
        cause = "forward points are pips, as 45.2 for 0.00452: if so few are meant, pass"
        raise table.error(f"{cause} --units decimal", row=rows[0])


def is_bond_prices(table: Table) -> bool:
    found = table.columns(BOND_PRICES, strict=False).keys()
    return {"maturity", "coupon"} <= found and ("clean_price" in found or {"bid", "ask"} <= found)


def read_bond_prices(source: Source | Table, **options: Unpack[Options]) -> Tidy:
    """Read the clean prices of fixed bonds, with a row for each bond.

    Args:
        source: A path, "-" for standard input, an open file, a DataFrame or an Arrow table.
        **options: What the file leaves open, such as `column` or `units`: see `read`.

    Returns:
        A `Tidy` table with the columns `line`, `maturity`, `coupon` and `clean_price`, and any
        `start` and `frequency`. The coupon is a decimal. The price is per face value of 1, and is
        the mid if the file has a bid and an ask.
    """
    table = open_table(source, **options)
    found = table.columns(BOND_PRICES)
    sides = (
        ["clean_price"]
        if found.first("clean_price", "bid", "ask") == "clean_price"
        else ["bid", "ask"]
    )
    for name in (x for x in ("maturity", "coupon", *sides) if x not in found):
        raise table.missing(f"the {name.replace('_', ' ')}", name)
    table.check_headers(found, clean_price=r"dirty|full|invoice|sucio")
    table.check_single("currency", "ccy", "issuer", "date", "quotedate")
    for column in (
        c for c in table.named if key(table.header[c]) in ("daycount", "calldate", "callprice")
    ):
        if table.sample(column):
            raise table.error(
                f"it cannot take effect: pass --ignore {table.header[column]!r}", column
            )
    coupons, by_size = settle(table, [found["coupon"]], "coupons", RATES)
    if by_size == "percent" or stated_unit(table.header[found["coupon"]]) == "percent":
        check_percent(table, found["coupon"], coupons[:, 0])
    table.reject(found["coupon"], np.isnan(coupons[:, 0]), "is where a coupon is needed")
    prices = np.column_stack([numbers(table, found[x]) for x in sides])
    scale = 1 if np.isnan(prices).all() or np.nanmedian(prices) <= 10 else 100
    for side, own in zip(sides, prices.T / scale, strict=True):
        table.reject(
            found[side], ~((own > 0.02) & (own < 5)), f"is not a price for a face value of {scale}"
        )
    table.note(f"prices are clean, and for a face value of {scale}")
    frame = pd.DataFrame({"line": table.lines, "maturity": dates(table, found["maturity"])})
    frame["coupon"], frame["clean_price"] = coupons[:, 0], prices.mean(1) / scale
    if "start" in found:
        frame["start"] = dates(table, found["start"], required=False)
    if "frequency" in found:
        frame["frequency"] = numbers(table, found["frequency"])
    return Tidy("bond prices", table.name, frame, tuple(table.notes))
