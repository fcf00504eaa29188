"""The spot and the date of an option chain, where they stand above it."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxfin.dates.days import DAY
from jaxfin.io.cells.days import titled_date
from jaxfin.io.cells.numbers import numbers
from jaxfin.io.cells.table import Table
from jaxfin.io.chains.clock import NEW_YORK, time_in


def title_spot(table: Table) -> float | None:
    """The underlying's price: the second cell of Cboe's first line, or one that is labelled."""
    for index, row in enumerate(table.title):
        labelled = re.search(
            r"(?i)\b(?:last|spot|[uú]ltimo)\s*[:=\t]\s*(\d[\d.,' ]*)", "\t".join(row)
        )
        bare = re.fullmatch(r"(\d[\d.,' ]*)", row[1]) if len(row) > 1 and "(" in row[0] else None
        if found := labelled or bare:
            cell = pd.DataFrame({0: [found[1].strip(" ,")]}, dtype=str)
            single = dataclasses.replace(
                table, header=["spot"], cells=cell, lines=np.array([index + 1])
            )
            return float(numbers(single, 0)[0])
    return None


def title_date(table: Table) -> Any:
    """The date of the download in New York. Cboe writes it in the browser's language and zone."""
    if (titled := titled_date(table)) is None:
        return None
    date, text = titled
    day = np.datetime64(date)
    if re.search(r"(?i)(gmt|utc)[-+]\d", text) and (time := time_in(text)):
        day += int(time.on_clock(NEW_YORK, day) // 24) * DAY
    return day
