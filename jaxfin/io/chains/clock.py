"""The time of day at which a chain was quoted, and at which each option expires."""

import datetime
import re
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from jaxfin.core.arrays import Floats
from jaxfin.io.cells import symbols
from jaxfin.io.cells.days import titled_date
from jaxfin.io.cells.numbers import numbers
from jaxfin.io.cells.table import Columns, Table

WHOLE_DAYS = "none"
NEW_YORK, _UTC = ZoneInfo("America/New_York"), datetime.UTC
_OPEN, _CLOSE, _CRYPTO = 9.5, 16.0, 8.0
_TIME = re.compile(
    r"(?i)(?<![\d:+-])(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))?\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    r"\s*(?P<zone>z|utc|gmt|e[sd]?t)?(?:(?P<hours>[-+]\d\d?):?(?P<minutes>\d\d)?)?(?![a-z\d])"
)


class Time(NamedTuple):
    hours: float
    """From the midnight that starts its date."""
    zone: datetime.tzinfo | None = None

    def on_clock(self, zone: datetime.tzinfo | None, date: np.datetime64) -> float:
        """The hours from that date's midnight in another zone. No zone is taken to be the same."""
        if zone is None or self.zone is None:
            return self.hours
        midnight = pd.Timestamp(date).to_pydatetime()
        moment = (midnight + datetime.timedelta(hours=self.hours)).replace(tzinfo=self.zone)
        return (moment.astimezone(zone).replace(tzinfo=None) - midnight).total_seconds() / 3600

    def __str__(self) -> str:
        zone = f" {self.zone}" * bool(self.zone)
        zone = " in New York" if self.zone is NEW_YORK else zone
        return "{:02d}:{:02d}".format(*divmod(int(self.hours * 60 + 1e-6), 60)) + str(zone)


def time_in(text: str) -> Time | None:
    """That of a timestamp, or of a count of seconds from 1970. Midnight is none, but at GMT+n."""
    if re.fullmatch(r"[1-3]\d{9}(\d{3}){0,3}(\.\d+)?", text):
        return Time(seconds / 3600, _UTC) if (seconds := int(text[:10]) % 86400) else None
    if not (x := _TIME.search(text)) or int(x["h"]) > 23 or int(x["m"]) > 59:
        return None
    hour = int(x["h"]) % 12 + 12 * (x["half"] in "pP") if x["half"] else int(x["h"])
    zone: datetime.tzinfo | None = None
    if x["hours"] and abs(int(x["hours"])) < 24:
        minutes = int(x["hours"][0] + (x["minutes"] or "0"))
        zone = datetime.timezone(datetime.timedelta(hours=int(x["hours"]), minutes=minutes))
    elif x["zone"]:
        zone = NEW_YORK if x["zone"][0] in "eE" else _UTC
    hours = hour + int(x["m"]) / 60 + float(x["s"] or 0) / 3600
    return Time(hours, zone) if hours or (x["zone"] and x["hours"]) else None


def _asked(name: str, text: str | None) -> Time | None:
    if text is not None and not (_TIME.fullmatch(text.strip()) and time_in(text)):
        raise ValueError(f"{name} must be a time of day, as 16:00 or '14:30 UTC', got {text!r}")
    return None if text is None else time_in(text)


def _times(table: Table, column: int | None) -> list[Time | None]:
    if column is None:
        return [None] * len(table.lines)
    codes, texts = pd.factorize(table.text(column))
    found = [time_in(text) for text in texts]
    return [found[code] for code in codes]


def _quoted_at(table: Table, found: Columns, date: np.datetime64) -> Time | None:
    """By a column, or else by the time of a download that was made on that day before the close."""
    for name in ("time", "date"):
        if known := sorted(
            filter(None, set(_times(table, found.get(name)))), key=lambda x: x.hours
        ):
            if known[-1].hours - known[0].hours > 0.25:
                table.note(f"quotes from {known[0]} on are all taken to be of {known[-1]}")
            return known[-1]
    day, text = titled_date(table) or (None, "")
    if day is None or (time := time_in(text)) is None or time.zone is None:
        return None
    hours = time.on_clock(NEW_YORK, np.datetime64(day))
    hours += 24 * int((np.datetime64(day) - date).astype(int))
    return Time(hours, NEW_YORK) if 0 <= hours < _CLOSE else None


def _expiring_at(table: Table, found: Columns, frame: pd.DataFrame, is_listed: bool) -> list[Any]:
    """By a column, or else by the exchange's rule for the root."""
    rows = np.searchsorted(table.lines, frame.line)
    stated = _times(table, found.get("expiry"))
    if all(stated):
        return [stated[row] for row in rows]
    roots = frame.root.unique()
    if all(map(symbols.is_crypto, roots)) and table.layout.name == "Deribit":
        return [Time(_CRYPTO, _UTC)] * len(frame)
    if not is_listed or any(map(symbols.is_abroad, roots)):
        return []
    # Some vendors give a weekly option the root of the monthly ones.
    is_monthly = frame.expiry.dt.day.between(14, 21) & (frame.expiry.dt.day_of_week > 2)
    is_morning = frame.root.map({x: symbols.settles_at_open(x) for x in roots})
    is_morning &= is_monthly | frame.root.str.contains("VIX")
    if "morning" in found:
        is_morning = numbers(table, found["morning"])[rows] == 1
    return [Time(_OPEN if x else _CLOSE, NEW_YORK) for x in is_morning]


def extra_years(
    table: Table,
    found: Columns,
    frame: pd.DataFrame,
    date: np.datetime64,
    is_listed: bool,
    asked: tuple[str | None, str | None],
) -> Floats | float:
    """What each option has to run besides whole days, given any times of quotes and of expiry."""
    if asked[0] == WHOLE_DAYS:
        return 0.0
    start = _asked("time", asked[0]) or _quoted_at(table, found, date)
    end = _asked("expiry_time", asked[1])
    ends = [end] * len(frame) if end else _expiring_at(table, found, frame, is_listed)
    is_assumed = start is None and bool(ends) and ends[0].zone is NEW_YORK
    start = Time(_CLOSE, NEW_YORK) if is_assumed else start
    if start is None or not ends:
        if start or ends:
            what, flag = ("expiry", "--expiry-time") if start else ("the quotes", "--time")
            table.note(f"whole days are counted, as the time of {what} is not known (see {flag})")
        return 0.0
    hours = {x: x.hours - start.on_clock(x.zone, date) for x in sorted(set(ends), key=str)}
    if any(hours.values()):
        table.note(
            f"the quotes are {'taken to be ' * is_assumed}of {start}, and options expire at "
            f"{' or '.join(map(str, hours))} (see --time and --expiry-time)"
        )
    return np.array([hours[x] / 24 / 365 for x in ends])
