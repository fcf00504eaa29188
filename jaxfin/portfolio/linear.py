"""The types of position that hold no option: forwards, bonds, deposits and swaps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxfin.dates.conventions import as_convention
from jaxfin.dates.days import DAY, add_months, years_between
from jaxfin.instruments.base import Instrument
from jaxfin.instruments.bonds import ZeroBond
from jaxfin.instruments.dated_bonds import FixedBond, FloatingBond
from jaxfin.instruments.forwards import BondForward, BondFuture, Forward, Future, Stock
from jaxfin.instruments.money_market import FRA, Deposit
from jaxfin.instruments.swaps import CurrencySwap, Swap
from jaxfin.portfolio.terms import Kind, Terms

SET_BY_CONVENTION = "frequency", "day_count", "calendar"
STEPS = "step_date", "step_up", "step_years"


def _on_asset(kind: type[Forward | Future]) -> Callable[[Terms], Instrument]:
    return lambda terms: kind(terms.get("strike"), years_between(terms.date, terms.end("expiry")))


def _stock(terms: Terms) -> Instrument:
    terms.refuse("strike", "expiry", "maturity", "call_put", "coupon")
    return Stock()


def _cash(terms: Terms) -> Instrument:
    terms.refuse("expiry", "maturity", "coupon", "rate")
    return ZeroBond(0.0)


def _zero_bond(terms: Terms) -> Instrument:
    terms.refuse("coupon")
    return ZeroBond(years_between(terms.date, terms.end("maturity")))


def _steps(terms: Terms, maturity: Any, coupon: Any) -> list[tuple[Any, Any]]:
    """The coupon rises by `step_up` on `step_date`, and again every `step_years`, if given."""
    if not any(terms.book.has(name) for name in STEPS):
        return []
    stepped = terms.has("step_date")
    terms.fail(stepped != terms.has("step_up"), "step_date and step_up go together")
    terms.fail(~stepped & terms.has("step_years"), "step_years needs a step_date")
    date, years = terms.get("step_date", maturity), terms.get("step_years", 200.0)
    terms.fail(~(years >= 1 / 12), "step_years must be at least a month, got {}", years)
    if not terms.sound().all():
        raise ValueError("the steps cannot be laid out")
    count, rise = (
        int(np.max((maturity - date) / DAY / 365 / years, initial=0)) + 1,
        terms.get("step_up", 0.0),
    )
    months = np.rint(12 * np.minimum(np.arange(count)[:, None] * years, 200))
    return [(add_months(date, later), coupon + rise * n) for n, later in enumerate(months, 1)]


def _bond(terms: Terms, maturity: Any, coupon: Any, settlement: Any = 0) -> FixedBond:
    return FixedBond.from_dates(
        terms.date,
        maturity,
        coupon,
        terms.one_of("frequency", [1, 2, 3, 4, 6, 12], default=2),
        start=terms.get("start", terms.date - 800 * DAY),
        day_count=terms.shared("day_count", "act/act icma"),
        calendar=terms.shared("calendar", "weekends"),
        settlement=settlement,
        steps=_steps(terms, maturity, coupon),
    )


def coupon_bond(terms: Terms) -> FixedBond:
    return _bond(
        terms, terms.end("maturity"), terms.get("coupon", terms.book.column("rate")[terms.rows])
    )


def deliverable(terms: Terms) -> tuple[NDArray[Any], FixedBond]:
    maturity, delivery = terms.end("maturity", either=False), terms.end("expiry", either=False)
    coupon, strike = terms.get("coupon"), terms.get("strike")
    terms.fail(
        delivery >= maturity, "the bond matures on {}, by the time of its delivery", maturity
    )
    terms.fail(strike > 10, "strike is for a face value of 1 (0.98, not 98), got {}", strike)
    return strike, _bond(terms, maturity, coupon, delivery)


def _bond_forward(terms: Terms) -> Instrument:
    return BondForward(*deliverable(terms))


def _bond_future(terms: Terms) -> Instrument:
    return BondFuture(*deliverable(terms), terms.get("conversion_factor"))


def running(terms: Terms) -> tuple[Any, Any, Any]:
    return terms.date, terms.get("start"), terms.end("maturity")


def pays_fixed(terms: Terms) -> Any:
    return terms.one_of("pay_receive", ["pay", "receive"]) == "pay"


def _floating_bond(terms: Terms) -> Instrument:
    terms.refuse("day_count", "calendar")
    convention = terms.shared("convention")
    frequency = terms.get("frequency", as_convention(convention).frequency)
    return FloatingBond.from_dates(
        *running(terms),
        convention,
        spread=terms.get("spread", 0.0),
        frequency=frequency,
        fixings=terms.fixings(),
    )


def _deposit(terms: Terms) -> Instrument:
    terms.refuse(*SET_BY_CONVENTION, "spread", "pay_receive")
    return Deposit.from_dates(*running(terms), terms.get("rate"), terms.shared("convention"))


def _fra(terms: Terms) -> Instrument:
    terms.refuse(*SET_BY_CONVENTION, "spread")
    return FRA.from_dates(
        *running(terms),
        terms.get("rate"),
        terms.shared("convention"),
        is_payer=pays_fixed(terms),
        fixings=terms.fixings(),
    )


def _swap(terms: Terms) -> Instrument:
    terms.refuse(*SET_BY_CONVENTION)
    rate = terms.get("rate", terms.book.column("coupon")[terms.rows])
    return Swap.from_dates(
        *running(terms),
        rate,
        terms.shared("convention"),
        is_payer=pays_fixed(terms),
        spread=terms.get("spread", 0.0),
        fixings=terms.fixings(),
    )


def _currency_swap(terms: Terms) -> Instrument:
    terms.refuse("convention", "spread", "pay_receive")
    today, start, maturity = running(terms)
    size, foreign = terms.get("quantity"), terms.get("foreign_notional")
    terms.fail(size == 0, "quantity, the domestic notional, must not be 0")
    legs = [_bond(terms, maturity, terms.get(name)) for name in ("rate", "foreign_rate")]
    ratio = np.abs(foreign / np.where(size == 0, 1, size))
    wait = years_between(today, start)
    return CurrencySwap(legs[0], legs[1], ratio, np.maximum(wait, 0), wait < 0)


BOND, FLOATING = ("day_count", "calendar"), ("convention", "underlying")

LINEAR = {
    "stock": Kind(_stock),
    "cash": Kind(_cash),
    "forward": Kind(_on_asset(Forward)),
    "future": Kind(_on_asset(Future)),
    "zero_bond": Kind(_zero_bond),
    "bill": Kind(_zero_bond),
    "coupon_bond": Kind(coupon_bond, BOND, STEPS),
    "floating_bond": Kind(_floating_bond, FLOATING),
    "bond_forward": Kind(_bond_forward, BOND, STEPS),
    "bond_future": Kind(_bond_future, BOND, STEPS),
    "deposit": Kind(_deposit, FLOATING),
    "fra": Kind(_fra, FLOATING),
    "swap": Kind(_swap, FLOATING),
    "currency_swap": Kind(_currency_swap, BOND),
}
