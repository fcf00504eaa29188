"""The day of a fit, on which `--date` and its files must agree."""

from collections.abc import Mapping

import numpy as np

from jaxfin.dates.days import as_date
from jaxfin.io.cells.days import common_day
from jaxfin.io.cells.table import Table
from jaxfin.io.cells.tidy import Tidy
from jaxfin.io.curve_quotes import quoted_on


def agreed(stated: Mapping[str, np.datetime64 | None], date: str | None) -> str | None:
    """`stated` has the day of each file, by its name. None if nothing gives one."""
    days = {name: as_date(name, day) for name, day in stated.items() if day is not None}
    days |= {} if date is None else {"--date": as_date("--date", date)}
    if len(set(days.values())) > 1:
        listing = ", ".join(f"{name} has {day}" for name, day in days.items())
        raise ValueError(f"the quotes must be of one day, but {listing} (see --ignore)")
    return next(map(str, days.values()), None)


def day_of(quotes: Table | Tidy, date: str | None) -> str | None:
    """That of one file, as it was opened or as it was read."""
    if isinstance(quotes, Table):
        return agreed({quotes.name: common_day(quotes)}, date)
    day = quotes.frame.date.iloc[0] if "date" in quotes.frame else None
    return agreed({quotes.source: day}, date)


def day_of_curves(tables: list[Table], date: str | None) -> np.datetime64:
    """That of curve quotes or bond prices, whose dates are otherwise those of their terms."""
    if (day := agreed({x.name: quoted_on(x) for x in tables}, date)) is None:
        raise ValueError(f"{tables[0].name}: quotes are dated from their day: pass --date")
    return as_date("--date", day)
