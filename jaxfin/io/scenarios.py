"""Named shocks to a market."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxfin.core.arrays import Floats
from jaxfin.io.containers import Source
from jaxfin.io.headers import SCENARIOS, rate_series
from jaxfin.io.labels import tenors
from jaxfin.io.numbers import numbers, rates
from jaxfin.io.options import Options
from jaxfin.io.table import Table, open_table
from jaxfin.io.tidy import Tidy
from jaxfin.portfolio.scenarios import ALL, KINDS, Scenario

# The largest bare number that is a decimal, and the least that must be in percent.
_SIZES = {"spot": (1.0, 1.0), "vol": (0.9, 0.9), "rate": (0.1, np.inf), "spread": (0.1, np.inf)}


def is_scenarios(table: Table) -> bool:
    return "scenario" in table.columns(SCENARIOS, strict=False)


def tidy_scenarios(table: Table) -> Tidy:
    """The columns line, scenario, underlying, spot, vol, rate, spread, tenor and days."""
    found, count = table.columns(SCENARIOS), len(table.lines)
    if "scenario" not in found:
        raise table.missing("the scenario's name", "scenario")
    if not found.keys() & {*KINDS, "days"}:
        raise table.missing("a shock to a spot, a vol or a rate, or days", "spot")
    if unused := [
        header for c, header in enumerate(table.header) if header and c not in found.values()
    ]:
        table.note(f"these columns are not used: {', '.join(unused[:12])} (see --column)")
    names = table.text(found["scenario"]).to_numpy(object)
    table.reject(found["scenario"], names == "", "is where the scenario's name is needed")
    underlyings = (
        table.text(found["underlying"]).to_numpy(object)
        if "underlying" in found
        else np.full(count, "")
    )
    frame = pd.DataFrame({"line": table.lines, "scenario": names})
    frame["underlying"] = np.where(
        np.isin(underlyings, ["", "all", "ALL", "All"]), ALL, underlyings
    )
    for name, read in [*((kind, _shocks) for kind in KINDS), ("tenor", _years), ("days", _days)]:
        frame[name] = read(table, found[name], name) if name in found else np.nan

    def reject(name: str, bad: Any, cause: str) -> None:
        table.reject(found.get(name, found["scenario"]), np.asarray(bad), cause)

    reject("spot", frame.spot <= -1, "is a fall of 100% or more")
    reject("tenor", frame.tenor.notna() & frame.rate.isna(), "is a tenor with no shock to a rate")
    reject("scenario", frame[[*KINDS, "days"]].isna().all(axis=1), "has no shock on this line")
    for kind in (*KINDS, "days"):
        rows, keys = frame[frame[kind].notna()], ["scenario", *["underlying"] * (kind != "days")]
        if kind == "rate":
            repeats = rows.duplicated([*keys, "tenor"]) | (
                rows.duplicated(keys, keep=False) & rows.tenor.isna()
            )
        else:
            repeats = rows.duplicated(keys) & ~(rows.duplicated([*keys, kind]) & (kind == "days"))
        reject(
            kind, frame.index.isin(rows.index[repeats]), "clashes with another line of its scenario"
        )
    return Tidy("scenarios", table.name, frame, tuple(table.notes))


def _shocks(table: Table, column: int, kind: str) -> Floats:
    """A cell may end in % or bp."""
    text = table.text(column)
    points = text.str.contains(r"(?i)\d\s*(?:bps?|pb)$").to_numpy()
    values = np.full(len(text), np.nan)
    for part, is_points in [(~points, False), (points, True)]:
        rows = table.rows(part)
        if is_points:
            rows.cells[column] = rows.text(column).str.replace(
                r"(?i)\s*(?:bps?|pb)$", "", regex=True
            )
            values[part] = numbers(rows, column) / 1e4 if part.any() else []
        elif part.any():
            most, least = _SIZES[kind]
            values[part] = rates(
                rows, [column], f"{kind} shocks", decimal_up_to=most, percent_above=least
            )[:, 0]
    return values


def _years(table: Table, column: int, _: str) -> Floats:
    """A cell is a tenor or a number of years."""
    named = np.array([rate_series(text) is not None for text in table.text(column)])
    years = np.full(len(named), np.nan)
    if named.any():
        years[named] = tenors(table.rows(named), column)[0]
    if not named.all():
        years[~named] = numbers(table.rows(~named), column)
    table.reject(column, (years <= 0) | (years >= 200), "is not a tenor such as 3M or 10Y")
    return years


def _days(table: Table, column: int, _: str) -> Floats:
    days = numbers(table, column)
    table.reject(column, days < 0, "is not a number of days from 0")
    return days


def as_scenarios(frame: pd.DataFrame) -> dict[str, Scenario]:
    scenarios = {}
    for name, rows in frame.groupby("scenario", sort=False):
        shocks: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}
        for row in rows.to_dict("records"):
            for kind in (kind for kind in KINDS if not np.isnan(row[kind])):
                by_tenor = kind == "rate" and not np.isnan(row["tenor"])
                own = shocks[kind].get(row["underlying"], {})
                shocks[kind][row["underlying"]] = (
                    own | {row["tenor"]: row[kind]} if by_tenor else row[kind]
                )
        scenarios[str(name)] = Scenario(**shocks, days=np.nan_to_num(rows.days.max()))
    return scenarios


def read_scenarios(source: Source | Table, **options: Unpack[Options]) -> dict[str, Scenario]:
    """Read shocks, a line for each scenario and underlying, ready for `portfolio.stress`."""
    return as_scenarios(tidy_scenarios(open_table(source, **options)).frame)
