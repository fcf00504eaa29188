"""The types of position: each turns dated terms into an instrument as of the valuation date."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxfin.dates.conventions import as_convention
from jaxfin.dates.days import DAY, years_between
from jaxfin.instruments.base import Instrument
from jaxfin.instruments.bonds import ZeroBond
from jaxfin.instruments.dated_bonds import FixedBond, FloatingBond
from jaxfin.instruments.forwards import BondForward, BondFuture, Forward, Future
from jaxfin.instruments.money_market import FRA, Deposit
from jaxfin.instruments.swaps import CurrencySwap, Swap
from jaxfin.portfolio.options import OPTIONS
from jaxfin.portfolio.terms import Kind, Terms

_SET_BY_CONVENTION = "frequency", "day_count", "calendar"


def _on_asset(kind: type[Forward | Future]) -> Callable[[Terms], Instrument]:
    return lambda terms: kind(terms.get("strike"), years_between(terms.date, terms.end("expiry")))


def _zero_bond(terms: Terms) -> Instrument:
    terms.refuse("coupon")
    return ZeroBond(years_between(terms.date, terms.end("maturity")))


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
    )


def _coupon_bond(terms: Terms) -> Instrument:
    return _bond(
        terms, terms.end("maturity"), terms.get("coupon", terms.book.column("rate")[terms.rows])
    )


def _deliverable(terms: Terms) -> tuple[FixedBond, Any]:
    maturity, delivery = terms.end("maturity", either=False), terms.end("expiry", either=False)
    coupon, strike = terms.get("coupon"), terms.get("strike")
    terms.fail(
        delivery >= maturity, "the bond matures on {}, by the time of its delivery", maturity
    )
    terms.fail(strike > 10, "strike is for a face value of 1 (0.98, not 98), got {}", strike)
    return _bond(terms, maturity, coupon, delivery), strike


def _bond_forward(terms: Terms) -> Instrument:
    return BondForward(*_deliverable(terms))


def _bond_future(terms: Terms) -> Instrument:
    return BondFuture(*_deliverable(terms), terms.get("conversion_factor"))


def _running(terms: Terms) -> tuple[Any, Any, Any]:
    return terms.date, terms.get("start"), terms.end("maturity")


def _pays_fixed(terms: Terms) -> Any:
    return terms.one_of("pay_receive", ["pay", "receive"]) == "pay"


def _floating_bond(terms: Terms) -> Instrument:
    terms.refuse("day_count", "calendar")
    convention = terms.shared("convention")
    frequency = terms.get("frequency", as_convention(convention).frequency)
    return FloatingBond.from_dates(
        *_running(terms),
        convention,
        spread=terms.get("spread", 0.0),
        frequency=frequency,
        fixings=terms.fixings(),
    )


def _deposit(terms: Terms) -> Instrument:
    terms.refuse(*_SET_BY_CONVENTION, "spread", "pay_receive")
    return Deposit.from_dates(*_running(terms), terms.get("rate"), terms.shared("convention"))


def _fra(terms: Terms) -> Instrument:
    terms.refuse(*_SET_BY_CONVENTION, "spread")
    return FRA.from_dates(
        *_running(terms),
        terms.get("rate"),
        terms.shared("convention"),
        is_payer=_pays_fixed(terms),
        fixings=terms.fixings(),
    )


def _swap(terms: Terms) -> Instrument:
    terms.refuse(*_SET_BY_CONVENTION)
    rate = terms.get("rate", terms.book.column("coupon")[terms.rows])
    return Swap.from_dates(
        *_running(terms),
        rate,
        terms.shared("convention"),
        is_payer=_pays_fixed(terms),
        spread=terms.get("spread", 0.0),
        fixings=terms.fixings(),
    )


def _currency_swap(terms: Terms) -> Instrument:
    terms.refuse("convention", "spread", "pay_receive")
    today, start, maturity = _running(terms)
    size, foreign = terms.get("quantity"), terms.get("foreign_notional")
    terms.fail(size == 0, "quantity, the domestic notional, must not be 0")
    legs = [_bond(terms, maturity, terms.get(name)) for name in ("rate", "foreign_rate")]
    ratio = np.abs(foreign / np.where(size == 0, 1, size))
    wait = years_between(today, start)
    return CurrencySwap(legs[0], legs[1], ratio, np.maximum(wait, 0), wait < 0)


_BOND, _FLOATING = ("day_count", "calendar"), ("convention", "underlying")

KINDS = {
    **OPTIONS,
    "forward": Kind(_on_asset(Forward)),
    "future": Kind(_on_asset(Future)),
    "zero_bond": Kind(_zero_bond),
    "bill": Kind(_zero_bond),
    "coupon_bond": Kind(_coupon_bond, _BOND),
    "floating_bond": Kind(_floating_bond, _FLOATING),
    "bond_forward": Kind(_bond_forward, _BOND),
    "bond_future": Kind(_bond_future, _BOND),
    "deposit": Kind(_deposit, _FLOATING),
    "fra": Kind(_fra, _FLOATING),
    "swap": Kind(_swap, _FLOATING),
    "currency_swap": Kind(_currency_swap, _BOND),
}
