"""A table of interest rates as it was read, and the curves and the series in it."""

import dataclasses
import re
from typing import Any, NamedTuple

import numpy as np

from jaxfin.core.arrays import Floats
from jaxfin.dates.days import as_date
from jaxfin.io.cells.tidy import Tidy
from jaxfin.io.vendors.headers import plain


class Curves(NamedTuple):
    """Quotes of yields, ready for `calibration.fit_curve`.

    Attributes:
        dates: The days, oldest first. For a single curve it is the one date, or None.
        maturities: In years, rising.
        rates: Decimals, of shape (days, maturities) with NaN where a quote is missing. For a single
            curve the shape is (maturities,). Zero rates are continuous.
        kind: The keyword of `fit_curve` that takes the rates: "zero_rates" or "par_yields".
    """

    dates: Any
    maturities: Floats
    rates: Floats
    kind: str


@dataclasses.dataclass(frozen=True)
class Yields(Tidy):
    """A table of interest rates, by day and by tenor.

    Attributes:
        kind: "yield table".
        frame: A DataFrame with a row for each rate. Its columns are `line`, `date`, `series` (the
            file's name for it), `years` (to maturity), `rate` (a decimal) and `kind`. That kind is
            "zero" (continuous), "par", "forward", "one_year_forward", "discount" (a bank discount,
            Act/360), "simple" (Act/360) or "unknown".
        source: The file's name, as messages give it.
        notes: What the reader had to assume, or left out.
    """

    def series(self) -> dict[str, float]:
        """The rates of a file that holds a single series, in the form of a market's fixings.

        Returns:
            A mapping from each date, as "2025-06-16", to its rate as a decimal.
        """
        names = list(self.frame.series.unique())
        if len(names) > 1 or self.frame.date.isna().any():
            advice = (
                f"; it has {', '.join(names[:12])}: choose one with --column rate=HEADER, or its "
                f"rows with --where HEADER={names[0]}"
            )
            raise ValueError(
                f"{self.source}: one column of dates and one of rates are needed"
                + advice * (len(names) > 1)
            )
        return dict(zip(self.frame.date.dt.strftime("%Y-%m-%d"), self.frame.rate, strict=True))

    def par_frequency(self) -> int | str:
        """The coupons a year of its par yields: 2, or "continuous" for the ECB's `PY_` series."""
        names = self.frame.series[self.frame.kind == "par"].unique()
        return "continuous" if any(re.search(r"\bpy_\d", plain(str(x))) for x in names) else 2

    def curves(self, kind: str | None = None) -> Curves:
        """Every day's quotes, as one array. Simple and discount rates become continuous zero rates.

        Args:
            kind: "zero", "par", "simple" or "discount". It chooses among the file's kinds of rate,
                or says what its unknown ones are. By default it is the first of those that the file
                has.

        Returns:
            The `Curves`, with rates of shape (days, maturities).
        """
        frame, kinds = self.frame, set(self.frame.kind)
        if kind is None:
            kind = next((k for k in ("zero", "par", "simple", "discount") if k in kinds), None)
        if kind is None and "unknown" in kinds:
            raise ValueError(
                f"{self.source}: it does not say whether these are par yields or zero rates: pass "
                f"--quotes par or --quotes zero"
            )
        if (
            kind is None
            or not {kind, "unknown"} & kinds
            or kind not in ("zero", "par", "simple", "discount")
        ):
            raise ValueError(
                f"{self.source}: a curve cannot be fitted to {kind or 'these'} rates here; the "
                f"file has {', '.join(sorted(kinds))} rates"
            )
        frame = frame[frame.kind == (kind if kind in kinds else "unknown")]
        if frame.years.isna().any():
            raise ValueError(
                f"{self.source}: the tenor of {frame.series[frame.years.isna()].iloc[0]!r} is not "
                f"known"
            )
        days, rows = np.unique(frame.date.to_numpy().astype("datetime64[D]"), return_inverse=True)
        t, columns = np.unique(frame.years.to_numpy(), return_inverse=True)
        quotes = np.full((len(days), len(t)), np.nan)
        quotes[rows, columns] = frame.rate
        if kind in ("simple", "discount"):
            quotes = continuous(quotes, t, kind)
        return Curves(days, t, quotes, "par_yields" if kind == "par" else "zero_rates")

    def curve(self, date: Any = None, kind: str | None = None) -> Curves:
        """One day's quotes, without the maturities that are missing on that day.

        Args:
            date: The day. By default it is the latest.
            kind: The kind of rate, as in `curves`.

        Returns:
            The `Curves`, with rates of shape (maturities,).
        """
        days, maturities, quotes, quoted = self.curves(kind)
        date = days[-1] if date is None else as_date("date", date)
        if np.isnat(days).all():
            row = quotes[0]
        elif date in days:
            row = quotes[days == date][0]
        else:
            nearest = " and ".join(map(str, [*days[days < date][-1:], *days[days > date][:1]]))
            raise ValueError(
                f"{self.source}: there are no rates of {date}; the nearest are of {nearest}"
            )
        quoted_here = ~np.isnan(row)
        return Curves(
            None if np.isnat(date) else date, maturities[quoted_here], row[quoted_here], quoted
        )


def continuous(rates: Any, years: Any, kind: str) -> Any:
    """From a "simple" or a "discount" rate on Act/360."""
    sign = 1 if kind == "simple" else -1
    return sign * np.log1p(sign * rates * years * 365 / 360) / years
