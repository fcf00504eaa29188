"""Structured notes: bonds of face value 1 whose coupons follow a rule on rates."""

import numbers
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.core.batch import Constraint
from jaxfin.core.devices import slack
from jaxfin.core.fields import Converted, Real, field, static
from jaxfin.curves.interpolated import rising
from jaxfin.dates.conventions import Convention, as_convention
from jaxfin.dates.days import as_date
from jaxfin.instruments.base import Instrument
from jaxfin.instruments.flows import Flows
from jaxfin.instruments.periods import Periods
from jaxfin.numerics import loops
from jaxfin.numerics.kinks import EXACT, Kinks

_NONE = -1.0  # As a rate: no floor, or no running coupon.


def _clipped(rate: Array, floor: Any, cap: Any, kinks: Kinks) -> Array:
    return rate + kinks.ramp(floor, rate) - kinks.ramp(rate, cap)


class Note(Instrument):
    """Pays a coupon for each of its `periods`. One that has begun pays the rate `current`."""

    periods: Converted[Periods] = field(only=Periods)
    current: Real = field(at_least=_NONE, default=_NONE, kw_only=True)

    is_daily: ClassVar[bool] = False

    def constraints(self) -> Iterator[Constraint]:
        if self.periods.in_arrears:
            raise ValueError(f"a {type(self).__name__} is set on term rates: use its from_dates")
        begun = (self.periods.ahead < 0.999 * self.periods.accruals).any(-1)
        yield Constraint(
            "current", ~begun | (self.current > _NONE), "given once a period has begun", 0.0
        )

    def settled(self) -> Flows:
        """The interest that is known already."""
        return self.periods.times, self.current * (self.periods.accruals - self.periods.ahead)

    @classmethod
    def from_dates(
        cls,
        today: Any,
        start: Any,
        end: Any,
        convention: Convention | str,
        *,
        frequency: Any = None,
        **terms: Any,
    ) -> Self:
        """Notes as of `today`, on the dates of `Periods.from_dates`, with the fields in `terms`.

        Under an overnight convention the index is the term rate that its curve implies.
        """
        today, market = as_date("today", today), as_convention(convention)
        periods = Periods.without_history(today, start, end, market, frequency, cls.is_daily)
        return cls(periods, **cls.conventions(market) | terms)

    @classmethod
    def conventions(cls, market: Convention) -> dict[str, Any]:
        return {}


class IndexedNote(Note):
    """Its coupon rate is `spread` + `leverage` times an index, kept between `floor` and `cap`.

    A negative leverage makes an inverse floater. The index is the period's own rate, or the swap
    rate for `tenor` whole years; less, for a dual-index note, that for `less_tenor`. Those swaps
    pay `swap_frequency` times a year, and accrue `swap_basis` in a year of 365 days.
    """

    spread: Real = field(default=0.0)
    leverage: Real = field(default=1.0)
    floor: Real = field(default=_NONE)
    cap: Real = field(default=10.0)
    tenor: int = static(0)
    less_tenor: int | None = static(None)
    swap_frequency: int = static(1)
    swap_basis: Real = field(above=0, default=1.0)

    def constraints(self) -> Iterator[Constraint]:
        for name, least in [("tenor", 0), ("less_tenor", 0), ("swap_frequency", 1)]:
            value = getattr(self, name)
            whole = isinstance(value, numbers.Integral) and least <= int(value) <= 100
            if not whole and (name, value) != ("less_tenor", None):
                raise ValueError(
                    f"IndexedNote.{name} must be a whole number from {least}, got {value!r}"
                )
        yield from super().constraints()
        yield Constraint("floor", self.floor <= self.cap, "no higher than the cap", self.cap)

    def coupon(self, index: Array, kinks: Kinks = EXACT) -> Array:
        return _clipped(self.spread + self.leverage * index, self.floor, self.cap, kinks)

    @classmethod
    def conventions(cls, market: Convention) -> dict[str, Any]:
        basis = 365 / 360 if market.fixed_day_count == "act/360" else 1.0
        return {"swap_frequency": market.fixed_frequency, "swap_basis": basis}


class RangeNote(Note):
    """Accrues `coupon` while the simple rate for `tenor` years is between `low` and `high`.

    Here `current` is the mean rate that the running period has earned so far. The days of a period
    are summed by Gauss's rule, on `observations` of them.
    """

    coupon: Real = field()
    low: Real = field(at_least=-0.5)
    high: Real = field(at_least=-0.5)
    tenor: Real = field(above=0, at_most=1, default=0.25)
    observations: int = static(4)

    is_daily = True

    def constraints(self) -> Iterator[Constraint]:
        if not (isinstance(self.observations, numbers.Integral) and self.observations > 0):
            raise ValueError(
                f"RangeNote.observations must be a positive integer, got {self.observations!r}"
            )
        yield from super().constraints()
        yield Constraint("low", self.low <= self.high, "no higher than high", self.high)


class AmortisingNote(Note):
    """An index-amortising note: at each fixing from `lockout` on, some principal is repaid.

    The share that stays is `kept` at the rates `levels`, and linear between. The coupon rate is
    `spread` + `leverage` times the rate, at most `cap` and within `step_limit` of the one before.
    """

    levels: Real = field(axes=1)
    kept: Real = field(at_least=0, at_most=1, axes=1)
    spread: Real = field(default=0.0)
    leverage: Real = field(default=1.0)
    cap: Real = field(default=10.0)
    step_limit: Real = field(at_least=0, default=10.0)
    lockout: Real = field(time=True, default=0.0)

    def constraints(self) -> Iterator[Constraint]:
        yield from super().constraints()
        yield from rising(self, "levels", "kept")

    def run(self, rates: Array, kinks: Kinks = EXACT) -> tuple[Array, Array]:
        """The principal and the coupon rate of each period, given its rates along a first axis."""
        bends = jnp.diff(jnp.diff(self.kept) / jnp.diff(self.levels), prepend=0, append=0)

        def period(last: tuple[Array, ...], inputs: tuple[Array, ...]) -> tuple[Any, Any]:
            (principal, before, is_first), (rate, is_due, is_open) = last, inputs
            ramps = jax.vmap(lambda level: kinks.ramp(rate, level))(self.levels)
            principal *= jnp.where(is_due & is_open, self.kept[0] + bends @ ramps, 1)
            limit = jnp.where(is_first, 10, self.step_limit)
            coupon = _clipped(
                self.spread + self.leverage * rate, before - limit, before + limit, kinks
            )
            coupon = jnp.where(is_due, coupon - kinks.ramp(coupon, self.cap), before)
            return (principal, coupon, is_first & ~is_due), (principal, coupon)

        ones, periods = jnp.ones_like(rates[0]), self.periods
        inputs = rates, periods.ahead > 0, periods.starts >= self.lockout * (1 - slack(0)) - 1e-9
        start = ones, ones * self.current, jnp.asarray(self.current <= _NONE)
        outcome: tuple[Array, Array] = loops.scan(period, start, inputs)[1]
        return outcome
