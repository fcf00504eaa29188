"""Quotes of default swaps, and lists of losses."""

import re
from typing import Unpack

import numpy as np
import pandas as pd

from jaxfin.core.arrays import Floats
from jaxfin.io.containers import Source
from jaxfin.io.days import dates
from jaxfin.io.headers import CDS_QUOTES, LOSSES
from jaxfin.io.labels import tenors
from jaxfin.io.numbers import numbers, rates
from jaxfin.io.options import Options
from jaxfin.io.table import Table, open_table
from jaxfin.io.tidy import Tidy


def is_cds_quotes(table: Table) -> bool:
    found = table.columns(CDS_QUOTES, strict=False).keys()
    return "tenor" in found and bool(found & {"spread", "upfront"})


def read_cds_quotes(source: Source | Table, **options: Unpack[Options]) -> Tidy:
    """Read the columns line, tenor, spread and upfront, which is 0 if the spread is at par."""
    table = open_table(source, **options)
    found = table.columns(CDS_QUOTES)
    running = "coupon" if "upfront" in found and "coupon" in found else "spread"
    for name in ("tenor", running):
        if name not in found:
            raise table.missing(f"the {name}", name)
    tenors(table, found["tenor"])
    frame = pd.DataFrame(
        {
            "line": table.lines,
            "tenor": table.text(found["tenor"]),
            "spread": _spreads(table, found[running]),
            "upfront": 0.0,
        }
    )
    table.reject(
        found[running], ~(frame.spread >= 0).to_numpy(), "is where a spread of at least 0 is needed"
    )
    if "upfront" in found:
        frame["upfront"] = rates(
            table, [found["upfront"]], "upfronts", decimal_up_to=0, percent_above=1
        )[:, 0]
        table.reject(
            found["upfront"],
            ~(frame.upfront.abs() < 1).to_numpy(),
            "is where an upfront below 100% is needed",
        )
    return Tidy("default swap quotes", table.name, frame, tuple(table.notes))


def _spreads(table: Table, column: int) -> Floats:
    """Bare numbers from 20 up can only be basis points; those from 0.25 to 20 are doubtful."""
    in_header = re.search(r"(?i)%|percent|pct|decimal|bp|pb", table.header[column])
    if not (in_header or table.options.get("units") or table.text(column).str.endswith("%").any()):
        largest = np.fmax(numbers(table, column), 0).max()
        if largest >= 20:
            table.note(f"spreads are in basis points: the largest is {largest:g}")
            return numbers(table, column) / 1e4
        if largest > 0.25:
            cause = f"the largest spread, {largest:g}, could be in several units"
            raise table.error(f"{cause}: put bp or % in the header, or pass --units", column)
    return rates(table, [column], "spreads", decimal_up_to=0.25, percent_above=np.inf)[:, 0]


def is_losses(table: Table) -> bool:
    return "loss" in table.columns(LOSSES, strict=False)


def read_losses(source: Source | Table, **options: Unpack[Options]) -> Tidy:
    """Read the columns line, loss and, if the file has one, date. Losses are positive."""
    table = open_table(source, **options)
    found = table.columns(LOSSES)
    if "loss" not in found:
        others = [c for c, header in enumerate(table.header) if header and c not in found.values()]
        if len(others) != 1:
            raise table.missing("the losses", "loss")
        if re.fullmatch(r"[-+\d.,eE]+", table.header[others[0]]):
            raise table.error(
                "it starts with a number: put a header, such as loss, above the first"
            )
        found["loss"] = others[0]
    table.note(f"losses are the column {table.header[found['loss']]!r}")
    frame = pd.DataFrame({"line": table.lines, "loss": numbers(table, found["loss"])})
    if "date" in found:
        frame.insert(1, "date", dates(table, found["date"]))
    if blank := int(frame.loss.isna().sum()):
        table.note(f"{blank:,} missing losses were left out")
    return Tidy(
        "losses", table.name, frame.dropna(subset="loss", ignore_index=True), tuple(table.notes)
    )
