"""The smaller tables of a rates desk: swap quotes, discount factors, vols and curve parameters."""

import re
from typing import Unpack

import numpy as np
import pandas as pd

from jaxfin.dates.days import parse_tenor
from jaxfin.io.containers import Source
from jaxfin.io.days import dates
from jaxfin.io.headers import (
    DISCOUNTS,
    PARAMETERS,
    SWAP_QUOTES,
    VOL_MATRIX,
    key,
    rate_series,
    squash,
)
from jaxfin.io.labels import choice, tenors
from jaxfin.io.numbers import numbers, rates
from jaxfin.io.options import Options
from jaxfin.io.table import Table, open_table
from jaxfin.io.tidy import Tidy

_TYPES = {"deposit": "cash deposit depo deposito", "fra": "fra", "swap": "swap ois irs"}
_PARAMETER = re.compile(r"beta[0-3]|tau[12]?")


def is_swap_quotes(table: Table) -> bool:
    found = table.columns(SWAP_QUOTES, strict=False).keys()
    return "tenor" in found and ("type" in found or {"bid", "ask"} <= found)


def read_swap_quotes(source: Source | Table, **options: Unpack[Options]) -> Tidy:
    """Read quoted rates into the columns line, type, tenor and rate, which is the mid.

    The type is "deposit", "fra" (with a tenor such as 3x6) or, by default, "swap".
    """
    table = open_table(source, **options)
    found = table.columns(SWAP_QUOTES)
    if "tenor" not in found:
        raise table.missing("the tenor", "tenor")
    sides = ["rate"] if "rate" in found else ["bid", "ask"]
    if not set(sides) <= found.keys():
        raise table.missing("the rate, or the bid and the ask", "rate")
    kinds = (
        choice(table, found["type"], _TYPES)
        if "type" in found
        else np.full(len(table.lines), "swap")
    )
    tenor, is_fra = table.text(found["tenor"]), kinds == "fra"
    sound = np.where(is_fra, tenor.str.fullmatch(r"\d+ ?[xX] ?\d+"), tenor.map(parse_tenor).notna())
    table.reject(found["tenor"], ~sound, "is not a tenor such as 3M or 10Y, or 3x6 for an FRA")
    values = rates(
        table, [found[side] for side in sides], "rates", decimal_up_to=0.2, percent_above=0.5
    )
    for side, column in zip(sides, values.T, strict=True):
        table.reject(found[side], np.isnan(column), "is where a rate is needed")
    frame = pd.DataFrame(
        {"line": table.lines, "type": kinds, "tenor": tenor, "rate": values.mean(1)}
    )
    return Tidy("swap quotes", table.name, frame, tuple(table.notes))


def is_discounts(table: Table) -> bool:
    return table.columns(DISCOUNTS, strict=False).keys() == DISCOUNTS.keys()


def read_discounts(table: Table) -> Tidy:
    """The columns line, maturity and discount."""
    found = table.columns(DISCOUNTS)
    discount = numbers(table, found["discount"])
    table.reject(found["discount"], ~((discount > 0) & (discount < 3)), "is not a discount factor")
    frame = pd.DataFrame(
        {"line": table.lines, "maturity": dates(table, found["maturity"]), "discount": discount}
    )
    return Tidy("discount factors", table.name, frame, tuple(table.notes))


def is_vol_matrix(table: Table) -> bool:
    return "expiry" in table.columns(VOL_MATRIX, strict=False) and any(
        map(rate_series, table.header)
    )


def read_swaption_vols(
    source: Source | Table, *, lognormal: bool = False, **options: Unpack[Options]
) -> Tidy:
    """Read a matrix with a row an expiry and a column a tenor, into line, expiry, tenor and vol.

    Times are in years. The vols are normal ones, or with `lognormal` Black's.
    """
    table = open_table(source, **options)
    if not is_vol_matrix(table):
        raise table.missing("the expiry, beside a column for each tenor", "expiry")
    expiry, _ = tenors(table, table.columns(VOL_MATRIX)["expiry"])
    named = {
        c: series[0].years
        for c, header in enumerate(table.header)
        if (series := rate_series(header))
    }
    frame = pd.concat(
        pd.DataFrame(
            {"line": table.lines, "expiry": expiry, "tenor": tenor, "vol": numbers(table, column)}
        )
        for column, tenor in named.items()
    ).dropna()
    for column, tenor in named.items():
        own = frame[frame.tenor == tenor]
        table.reject(column, np.isin(table.lines, own.line[own.vol <= 0]), "is not a vol above 0")
        table.reject(
            column,
            np.isin(table.lines, own.line[own.duplicated("expiry")]),
            "repeats an expiry and a tenor",
        )
    if frame.empty:
        raise table.error("it has no vols")
    # A normal vol is near 0.008 as a decimal, 0.8 in percent and 80 in basis points.
    scale = np.digitize(frame.vol.median(), [3] if lognormal else [0.05, 5])
    scale = {"decimal": 0, "percent": 1}.get(str(table.options.get("units")), scale)
    unit, divisor = ("as decimals", "in percent", "in basis points")[scale], 100**scale
    kind = "Black's vols" if lognormal else "normal vols"
    table.note(f"these are {kind}, {unit}: the median is {frame.vol.median():g}")
    frame = frame.assign(vol=frame.vol / divisor).sort_values(
        ["expiry", "tenor"], ignore_index=True
    )
    return Tidy("swaption vols", table.name, frame, tuple(table.notes))


def is_parameters(table: Table) -> bool:
    return table.columns(PARAMETERS, strict=False).keys() >= {
        "parameter",
        "value",
    } or "beta0" in map(key, table.header)


def read_parameters(source: Source | Table, **options: Unpack[Options]) -> Tidy:
    """Read published Nelson-Siegel or Svensson parameters, with the betas as decimals.

    There is a row for each day and a column for each parameter. `tau2` is missing on a day for
    which the Fed fitted Nelson-Siegel, and marks that with -999.99.
    """
    table = open_table(source, **options)
    found = table.columns(PARAMETERS)
    if {"parameter", "value"} <= found.keys():
        names = table.text(found["parameter"]).map(squash)
        table.reject(
            found["parameter"],
            ~names.str.fullmatch(_PARAMETER.pattern).to_numpy() | names.duplicated().to_numpy(),
            "is not a parameter of a Svensson curve, or is repeated",
        )
        is_beta = names.str.startswith("beta").to_numpy()
        values = numbers(table, found["value"]).copy()
        values[is_beta] = rates(
            table.rows(is_beta), [found["value"]], "betas", decimal_up_to=0.2, percent_above=0.5
        )[:, 0]
        frame = pd.DataFrame([{"line": table.lines[0], **dict(zip(names, values, strict=True))}])
    else:
        columns = {
            key(header): c
            for c, header in enumerate(table.header)
            if _PARAMETER.fullmatch(key(header))
        }
        betas = [name for name in columns if name.startswith("beta")]
        if not betas:
            raise table.missing("the parameters", "parameter")
        frame = pd.DataFrame({"line": table.lines})
        if "date" in found:
            frame["date"] = dates(table, found["date"])
        frame[betas] = rates(
            table, [columns[name] for name in betas], "betas", decimal_up_to=0.2, percent_above=0.5
        )
        for name in sorted(columns.keys() - betas):
            taus = numbers(table, columns[name])
            frame[name] = np.where(taus > 0, taus, np.nan)
        if blank := int(frame[betas[0]].isna().sum()):
            table.note(f"{blank:,} days have no parameters")
        frame = frame.dropna(subset=betas[0], ignore_index=True)
    return Tidy("curve parameters", table.name, frame, tuple(table.notes))
