"""Read option chains."""

from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from jaxfin.core.arrays import Floats
from jaxfin.dates.calendars import as_calendar
from jaxfin.dates.days import DAY, as_date, years_between
from jaxfin.io.cells import symbols
from jaxfin.io.cells.days import dates, is_date, new_york_dates
from jaxfin.io.cells.labels import EXERCISE, call_put, choice
from jaxfin.io.cells.numbers import amounts, numbers
from jaxfin.io.cells.opening import open_table
from jaxfin.io.cells.table import Columns, Table
from jaxfin.io.cells.terms import unit_of, years
from jaxfin.io.cells.units import RATES, VOLS, check_percent, rates, settle, stated_unit
from jaxfin.io.chains import side_by_side
from jaxfin.io.chains.chain import COLUMNS, Chain
from jaxfin.io.chains.clock import extra_years
from jaxfin.io.chains.titles import title_date, title_spot
from jaxfin.io.containers.grids import Source
from jaxfin.io.containers.options import Options
from jaxfin.io.vendors.headers import CHAIN, key
from jaxfin.io.vendors.layouts import OWN

Exercise = Literal["american", "european"]

_UNUSUAL = {
    **dict.fromkeys(["bid", "ask", "price"], r"%|\b(iv|vol)\b"),
    **dict.fromkeys(["days", "years", "expiry"], r"business|trading|habiles"),
}


def is_chain(table: Table) -> bool:
    found = table.columns(CHAIN, strict=False).keys()
    has_strikes = "strike" in found and len(set(found) - {"date"}) > 1
    has_symbols = "bid" in found and ("symbol" in found or _symbol_column(table) is not None)
    return has_strikes or {"calls", "puts"} <= found or has_symbols


def read_chain(
    source: Source | Table,
    *,
    date: Any = None,
    name: str | None = None,
    expiry: Any = None,
    exercise: Exercise | None = None,
    time: str | None = None,
    expiry_time: str | None = None,
    **options: Unpack[Options],
) -> Chain:
    """Read an option chain, from a vendor's download or from a plain table.

    A plain table needs a strike; an `expiry` date, `days` or `years`; and `bid` and `ask`, `price`
    or `vol`. A column of option symbols gives the strike, the expiry and call or put.

    Args:
        source: A path, "-" for standard input, an open file, a DataFrame or an Arrow table.
        date: The day of the quotes. It picks that day from a file of several; the default is the
            latest.
        name: The underlying to pick from a file of several.
        expiry: The date of expiry, for a file that gives none. From any other, it picks that
            expiry.
        exercise: "american" or "european", whatever the file or its symbols say.
        time: The time of day of the quotes, as "14:30" or "19:30 UTC". By default it is the file's,
            or for options listed in the United States the close. "none" counts whole days.
        expiry_time: The time of day at which the options expire. By default it is the file's, or
            the exchange's for the root. Without both times, whole days are counted.
        **options: What the file leaves open, such as `column` or `units`: see `read`.

    Returns:
        The `Chain`, ready for `calibration.fit_chain`.
    """
    table = open_table(source, **options)
    date, expiry = (x and as_date(what, x) for what, x in [("date", date), ("expiry", expiry)])
    if exercise not in (None, *EXERCISE):
        raise ValueError(f"exercise must be 'american' or 'european', got {exercise!r}")
    found = table.columns(CHAIN)
    table.check_headers(found, **_UNUSUAL)
    table, terms = _one_underlying(table, _listed(table, found), name)
    if "date" in found:
        whole, (table, date) = table, _one_day(table, found["date"], date)
        terms = terms[np.isin(whole.lines, table.lines)].reset_index(drop=True)
    is_listed = bool(terms.attrs["is_listed"])
    terms = _with_terms(table, found, terms, expiry)
    frame = _quotes(table, found, terms.copy())
    frame = frame.assign(call_put=frame.get("call_put", "")).reindex(columns=COLUMNS)
    frame = frame.astype(
        {"expiry": "datetime64[s]", "last_trade": "datetime64[s]", "root": str, "call_put": str}
    )
    date = _quote_date(table, frame, date, is_listed) or _counted_back(table, terms)

    if frame.expiry.notna().all():
        if date is None:
            raise table.error("it does not say on which day the options were quoted: pass --date")
        days = frame.expiry.to_numpy().astype("datetime64[D]")
        if is_listed and (saturday := (frame.expiry.dt.day_of_week == 5).to_numpy()).any():
            table.note("an expiry dated on a Saturday is the trading day before")
            days[saturday] = as_calendar("nyse").adjust(days[saturday], "preceding")
        stated = table.layout.name == OWN and "years" in found
        frame = frame.assign(expiry=days)
        if not stated:
            extra = extra_years(table, found, frame, date, is_listed, (time, expiry_time))
            frame = frame.assign(years=years_between(date, days) + extra)
    elif date is not None:
        frame["expiry"] = date + np.rint(frame.years.to_numpy() * 365).astype(int) * DAY
    if expiry is not None:
        if not (frame.expiry == expiry).any():
            listing = ", ".join(frame.expiry.dropna().astype(str).unique()[:12]) or "no date"
            raise table.error(f"no option expires on {expiry}; they expire on {listing}")
        frame = frame[frame.expiry == expiry].reset_index(drop=True)
    american = _is_american(table, found, frame) if exercise is None else exercise == "american"
    spot = _spot(table, found) or title_spot(table)
    is_coin = frame.root.isin(["BTC", "ETH"]).all()
    if in_coins := bool(is_coin and (frame.ask / frame.strike).median() < 5e-4):
        table.note("prices are in coins")
    notes = tuple(table.notes)
    return Chain("option chain", table.name, frame, notes, date, spot, american, in_coins)


def _symbol_column(table: Table) -> int | None:
    """The first that holds the symbols of options, whatever its header."""
    texts = (c for c in table.named if table.cells[c].dtype.kind == "O")
    return next((c for c in texts if any(map(symbols.is_symbol, table.sample(c)[:1]))), None)


def _listed(table: Table, found: Columns) -> pd.DataFrame:
    """The root of each row, and any terms that its symbol holds."""
    column = found["symbol"] if "symbol" in found.chosen else _symbol_column(table)
    terms = None if column is None else symbols.contracts(table, column)
    if column is not None and terms is not None and terms.strike.isna().any():
        if "strike" not in found:
            table.reject(column, terms.strike.isna().to_numpy(), "is not an option's symbol")
        terms = terms[["root"]]
    terms = pd.DataFrame({"root": [""] * len(table.lines)}) if terms is None else terms
    is_listed = (terms.root != "").any() or "root" in found or table.layout.name == "OptionMetrics"
    if "root" in found:
        terms["root"] = table.text(found["root"])
    elif (terms.root == "").all() or "name" in found.chosen:
        for name in [x for x in ("name", "symbol") if x in found]:
            names = table.text(found[name])
            # A column of that header may instead hold the spot, or a name for each option.
            if names.str.match(r"[\^$.]?[A-Za-z]").all() and not names.str.contains(r"\d{3}").any():
                is_id = names.is_unique and len(names) > 1 and name not in found.chosen
                terms["root"] = terms.root if is_id else names
                break
    terms.attrs["is_listed"] = is_listed and table.layout.name not in ("Deribit", OWN)
    return terms


def _one_underlying(
    table: Table, terms: pd.DataFrame, name: str | None
) -> tuple[Table, pd.DataFrame]:
    names = terms.root.map({root: symbols.underlying_of(root) for root in terms.root.unique()})
    counts = names[names != ""].value_counts()
    if len(counts) < 2:
        return table, terms
    keep = (names.str.upper() == symbols.underlying_of(name or "?").upper()).to_numpy()
    if not keep.any():
        listing = ", ".join(f"{x} ({count:,} rows)" for x, count in counts.iloc[:12].items())
        raise table.error(f"it has options on {listing}: choose one, as --name {counts.index[0]}")
    table.note(f"{np.sum(~keep):,} rows on other underlyings than {name} were left out")
    return table.rows(keep), terms[keep].reset_index(drop=True)


def _one_day(table: Table, column: int, date: np.datetime64 | None) -> tuple[Table, np.datetime64]:
    days = dates(table, column)
    if date is None:
        date = days.max()
        if (days != date).any():
            table.note(
                f"of the {len(np.unique(days))} days in the file, the latest was read (see --date)"
            )
    if not (days == date).any():
        raise table.error(
            f"there are no quotes of {date}, only of {days.min()} to {days.max()}", column
        )
    return table.rows(days == date), date


def _quote_date(
    table: Table, frame: pd.DataFrame, given: np.datetime64 | None, is_listed: bool
) -> np.datetime64 | None:
    stated, origin = title_date(table), f"the date {'above' if table.above else 'below'} the table"
    if frame.last_trade.notna().any():
        stated, origin = (
            as_date("last_trade", frame.last_trade.max()),
            "the day of the latest trade",
        )
    if stated is not None and is_listed:
        trading = as_calendar("nyse").adjust(stated, "preceding")[()]
        origin = origin if trading == stated else f"the last trading day before {stated}"
        stated = trading
    elif stated is not None and not np.is_busday(stated):
        stated, origin = (
            np.busday_offset(stated, 0, "preceding"),
            f"the last weekday before {stated}",
        )
    if given is None and stated is not None:
        table.note(f"the quotes are of {stated}, {origin}")
    elif stated is not None and stated != given:
        table.note(
            f"the quotes are taken to be of {given} as asked, though the file points to {stated}"
        )
    result: np.datetime64 | None = stated if given is None else given
    return result


def _counted_back(table: Table, terms: pd.DataFrame) -> np.datetime64 | None:
    """The day from which a column counts the days to each expiry."""
    for column in table.named if "expiry" in terms else ():
        name = key(table.header[column])
        if name in CHAIN["days"] or (name in CHAIN["years"] and unit_of(table, column) == "days"):
            days = pd.DatetimeIndex(
                terms.expiry - pd.to_timedelta(numbers(table, column), "D")
            ).unique()
            if len(days) == 1 and days[0] == days.normalize()[0]:
                table.note(f"the quotes are of {days[0].date()}, by {table.header[column]!r}")
                return as_date("date", days[0])
    return None


def _with_terms(
    table: Table, found: Columns, terms: pd.DataFrame, expiry: np.datetime64 | None
) -> pd.DataFrame:
    """With the strike, the time and the side, from the columns that the symbols do not settle."""

    def wanted(term: str, *names: str) -> str | None:
        name = found.first(term, *names)
        return name if term not in terms or name in found.chosen else None

    if wanted("strike") or ("strike" in found and "calls" in found):
        if stated_unit(table.header[found["strike"]]) and "strike" not in found.chosen:
            raise table.missing("the strike as a price, and not as a share of the spot", "strike")
        terms["strike"] = amounts(table, found["strike"])
        table.reject(found["strike"], ~(terms.strike > 0).to_numpy(), "is not a strike")
    elif "strike" not in terms:
        raise table.missing("the strike", "strike")
    if name := wanted("expiry", "days", "years"):
        if name == "expiry" and any(map(is_date, table.sample(found[name]))):
            terms["expiry"] = dates(table, found[name], "mdy" if "calls" in found else None)
        else:
            terms = terms.assign(
                expiry=np.datetime64("NaT", "D"), years=years(table, found[name], name)
            )
    elif "expiry" not in terms:
        if expiry is None:
            raise table.error(
                "no column gives the expiry: pass --expiry DATE, or name one with --column "
                "expiry=HEADER"
            )
        terms["expiry"] = expiry
    if table.layout.name == OWN:
        terms["years"] = numbers(table, found["years"])
    return terms


def _quotes(table: Table, found: Columns, frame: pd.DataFrame) -> pd.DataFrame:
    frame["line"] = table.lines
    if "last_trade" in found and "last_trade" not in found.doubts:
        frame["last_trade"] = new_york_dates(table, found["last_trade"])
    if "forward" in found:
        frame["forward"] = numbers(table, found["forward"])
    if carry := [name for name in ("rate", "dividend") if name in found]:
        frame[carry] = _carry(table, [found[name] for name in carry])

    found.update(side_by_side.sides(table, found))
    sides = {side: _prices(table, found, f"{side}_") for side in ("call", "put")}
    if any(sides.values()) and not found.chosen & {"bid", "ask", "price", "vol"}:
        both = [frame.assign(call_put=side, **prices) for side, prices in sides.items() if prices]
        return pd.concat(both).sort_values("line", kind="stable", ignore_index=True)
    if "call_put" in found and ("call_put" not in frame or "call_put" in found.chosen):
        is_own = table.layout.name == OWN
        frame["call_put"] = call_put(table, found["call_put"], required=not is_own)
    if found.first("bid", "ask", "price", "vol") != "vol" and (prices := _prices(table, found, "")):
        if "call_put" in frame:
            return frame.assign(**prices)
        if "vol" not in found:
            raise table.missing("whether each price is a call's or a put's", "call_put")
    if "vol" not in found:
        raise table.missing("the bids and asks, the prices or the vols", "price")
    return frame.assign(vol=rates(table, [found["vol"]], "vols", VOLS)[:, 0])


def _carry(table: Table, columns: list[int]) -> Floats:
    """The rate and the dividend yield share a unit, unless one looks like a decimal."""
    values, by_size = settle(table, columns, "rates", RATES._replace(least=-np.inf))
    said = [stated_unit(table.about(column)) for column in columns]
    for column, own, unit in zip(columns, values.T, said, strict=True):
        if unit is None and "percent" in (by_size, *said) and not (own >= 0.001).any():
            check_percent(table, column, own)
    return values


def _prices(table: Table, found: Columns, side: str) -> dict[str, Any]:
    bid, ask, price = (side + name for name in ("bid", "ask", "price"))
    if {bid, ask} <= found.keys() and found.first(bid, ask, price) != price:
        table.check_whole([found[bid], found[ask]])
        return {"bid": numbers(table, found[bid]), "ask": numbers(table, found[ask])}
    if price in found:
        return dict.fromkeys(("bid", "ask"), numbers(table, found[price]))
    return {}


def _spot(table: Table, found: Columns) -> float | None:
    if "spot" not in found or not table.text(found["spot"]).str.contains(r"^\W*\d").any():
        return None
    spots = numbers(table, found["spot"])
    spot = float(np.nanmedian(spots))
    table.reject(
        found["spot"],
        (spots <= 0) | (np.abs(spots / spot - 1) > 0.02),
        f"is not the spot of the other rows, {spot:g}",
    )
    return spot


def _is_american(table: Table, found: Columns, frame: pd.DataFrame) -> bool:
    if "exercise" in found:
        american = bool((choice(table, found["exercise"], EXERCISE) == "american").any())
        reason = "the file says so"
    else:
        roots = [root for root in frame.root.unique() if root and not symbols.is_european(root)]
        # A name that is no ticker says nothing of where, or whether, the options are listed.
        is_name = "name" in found and key(table.header[found["name"]]) in ("name", "underlying")
        american = bool(roots) and not (is_name and _symbol_column(table) is None)
        reason = f"{', '.join(roots[:3])} is not an index with European options (see --exercise)"
    if american:
        table.note(f"the options have American exercise: {reason}")
    return american
