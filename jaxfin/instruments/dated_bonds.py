"""Bills and bonds on their real dates, which settle and accrue as their markets do."""

from collections.abc import Iterable, Iterator
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxfin.core.arrays import as_array, require
from jaxfin.core.batch import Constraint, require_equal_lengths
from jaxfin.core.fields import Converted, Real, field
from jaxfin.curves.base import TermStructure
from jaxfin.dates.calendars import Calendar, as_calendar
from jaxfin.dates.conventions import Convention, as_convention
from jaxfin.dates.day_counts import year_fraction
from jaxfin.dates.days import DAY, Dates, as_date, as_dates, years_between
from jaxfin.dates.schedules import Schedule, schedule
from jaxfin.instruments.bonds import Bond, Trade
from jaxfin.instruments.floating import FloatingLeg
from jaxfin.instruments.flows import FixedPayments, Flows, packed


def _settlement(today: Any, settlement: Any, calendar: Calendar | str) -> Dates:
    """The date on which a trade settles, given as business days or as the date itself."""
    if np.asarray(settlement).dtype.kind in "iu":
        require("settlement", settlement, np.asarray(settlement) >= 0, "at least 0 days")
        later = as_calendar(calendar).advance(today, settlement)
        return np.where(np.asarray(settlement) == 0, today, later)
    dates = as_dates("settlement", settlement)
    require("settlement", dates, dates >= today, f"{today} or later")
    return dates


def _yield_times(periods: Schedule, day_count: str, settlement: Dates) -> Any:
    """The time from settlement to the end of each period, as a yield counts it."""
    left = periods.accruals(day_count) - periods.accruals(day_count, settlement)
    return np.cumsum(left, axis=-1)


def _last(periods: Schedule) -> Any:
    return periods.used & (periods.ends == periods.ends[..., -1:])


class Bill(FixedPayments, Bond):
    """Pays 1 at `maturity`. Its yield runs for `term`, and is a "discount" or a "simple" rate."""

    maturity: Real = field(at_least=0, time=True)
    settlement: Real = field(at_least=0, time=True)
    term: Real = field(at_least=0)
    compounding: str = eqx.field(static=True, default="discount")

    def constraints(self) -> Iterator[Constraint]:
        if self.compounding not in ("discount", "simple"):
            raise ValueError(
                f"a bill's compounding is discount or simple, got {self.compounding!r}"
            )
        return iter(())

    def cash_flows(self) -> Flows:
        return self.maturity[..., None], jnp.ones(1)

    def trade(self, curve: TermStructure | None) -> Trade:
        return Trade(
            self.settlement,
            *self.cash_flows(),
            jnp.zeros(()),
            self.term[..., None],
            self.compounding,
        )

    @classmethod
    def from_dates(
        cls,
        today: Any,
        maturity: Any,
        *,
        compounding: str = "discount",
        day_count: str = "act/360",
        settlement: Any = 0,
        calendar: Calendar | str = "weekends",
    ) -> Self:
        """Bills as of `today`. The defaults are the US Treasury's; CETES are "simple".

        `settlement` is a number of business days, or a date.
        """
        today = as_date("today", today)
        settles, maturity = _settlement(today, settlement, calendar), as_dates("maturity", maturity)
        require("maturity", maturity, maturity >= settles, "no earlier than settlement")
        times = years_between(today, maturity), years_between(today, settles)
        return cls(*times, year_fraction(settles, maturity, day_count), compounding)


class FixedBond(FixedPayments, Bond):
    """Pays `amounts` at `times` on a face value of 1. `from_dates` builds it.

    A trade settles at `settlement` with `accrued` interest, and its yield is compounded
    `frequency` times a year over `yield_times`.
    """

    times: Real = field(at_least=0, axes=1, time=True)
    amounts: Real = field(axes=1)
    yield_times: Real = field(at_least=0, axes=1)
    settlement: Real = field(at_least=0, time=True)
    accrued: Real = field()
    frequency: Real = field(above=0)

    def constraints(self) -> Iterator[Constraint]:
        require_equal_lengths(self, "times", "amounts", "yield_times")
        return iter(())

    def cash_flows(self) -> Flows:
        return self.times, self.amounts

    def trade(self, curve: TermStructure | None) -> Trade:
        bought = jnp.where(self.times > self.settlement[..., None], self.amounts, 0)
        return Trade(
            self.settlement,
            self.times,
            bought,
            self.accrued,
            self.yield_times,
            self.frequency[..., None],
        )

    @classmethod
    def from_dates(
        cls,
        today: Any,
        maturity: Any,
        coupon: Any,
        frequency: Any = 2,
        *,
        start: Any = None,
        day_count: str = "act/act icma",
        settlement: Any = 0,
        calendar: Calendar | str = "weekends",
        end_of_month: bool = True,
        steps: Iterable[tuple[Any, Any]] = (),
        **rules: Any,
    ) -> Self:
        """Bonds as of `today`. The defaults are those of most government bonds.

        Args:
            start: When interest began to accrue. It matters only while the first period runs.
            settlement: A number of business days, or a date.
            steps: Pairs of a date and the coupon of the periods that follow it, earliest first.
            rules: `roll`, `stub`, `payment_lag` and `payment_roll`, as for `dates.schedule`.

        >>> bond = FixedBond.from_dates("2023-08-18", "2033-08-15", 0.03875, settlement=1)
        >>> print(f"{100 * bond.accrued:.6f}")
        0.063179
        """
        today, coupon = as_date("today", today), np.asarray(as_array("coupon", coupon))[..., None]
        require("frequency", frequency, np.asarray(frequency) > 0, "above 0")
        if start is None and rules.get("stub", "").endswith("back"):
            raise ValueError("a stub at the back needs the start, from which coupons are counted")
        settles = _settlement(today, settlement, calendar)
        start = today - 800 * DAY if start is None else start
        periods = schedule(
            start, maturity, frequency, calendar=calendar, end_of_month=end_of_month, **rules
        )
        require(
            "the last payment",
            periods.payments[..., -1],
            periods.payments[..., -1] >= today,
            f"on {today} or later",
        )
        settles = np.maximum(settles, periods.starts[..., 0])  # Nothing settles before its issue.
        middles = periods.starts + (periods.ends - periods.starts) // 2
        for date, stepped in steps:
            later = middles >= as_dates("a step's date", date)[..., None]
            coupon = np.where(
                later, np.asarray(as_array("a step's coupon", stepped))[..., None], coupon
            )
        amounts = coupon * periods.accruals(day_count) + _last(periods)
        unpaid = periods.payments > settles[..., None]
        accrued = (unpaid * coupon * periods.accruals(day_count, settles)).sum(-1)
        due = periods.used & ((periods.payments > today) | _last(periods))
        columns = (
            years_between(today, periods.payments),
            amounts,
            _yield_times(periods, day_count, settles),
        )
        times, amounts, yield_times = packed(due, *columns)
        return cls(times, amounts, yield_times, years_between(today, settles), accrued, frequency)


class FloatingBond(Bond):
    """Pays the `coupons`, the last of which includes the face value of 1. `from_dates` builds it.

    `accruing` is the part of them that a buyer pays for at `settlement`.
    """

    coupons: Converted[FloatingLeg] = field(only=FloatingLeg)
    accruing: Converted[FloatingLeg] = field(only=FloatingLeg)
    yield_times: Real = field(at_least=0, axes=1)
    settlement: Real = field(at_least=0, time=True)
    frequency: Real = field(above=0)

    def projected(self, curve: TermStructure) -> Flows:
        return self.coupons.projected(curve)

    def trade(self, curve: TermStructure | None) -> Trade:
        if curve is None:
            raise ValueError("a floating bond's payments depend on a curve: pass curve=")
        times, amounts = self.projected(curve)
        bought = jnp.where(times > self.settlement[..., None], amounts, 0)
        accrued = self.accruing.projected(curve)[1].sum(-1)
        return Trade(
            self.settlement, times, bought, accrued, self.yield_times, self.frequency[..., None]
        )

    @classmethod
    def from_dates(
        cls,
        today: Any,
        start: Any,
        maturity: Any,
        convention: Convention | str,
        *,
        spread: Any = 0.0,
        frequency: Any = None,
        settlement: Any = 0,
        fixings: Any = None,
    ) -> Self:
        """Bonds as of `today`, on a convention's rate, by default at its frequency.

        `settlement` is a number of business days, or a date. `fixings` maps dates to rates.
        """
        today, terms = as_date("today", today), as_convention(convention)
        frequency = terms.frequency if frequency is None else frequency
        periods = terms.periods(start, maturity, frequency)
        last = periods.payments[..., -1]
        require("the last payment", last, last > today, f"after {today}")
        settles = np.maximum(_settlement(today, settlement, terms.calendar), periods.starts[..., 0])
        coupons, accruing = (
            FloatingLeg.from_schedule(today, periods, terms, spread, fixings, until)
            for until in (None, settles)
        )
        due = periods.used & (periods.payments > today)
        principal, yield_times = packed(
            due, _last(periods), _yield_times(periods, terms.day_count, settles)
        )
        coupons = coupons.replace(known=coupons.known + principal)
        return cls(coupons, accruing, yield_times, years_between(today, settles), frequency)
