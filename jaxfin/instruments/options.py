"""Calls and puts, by when they can be exercised."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from jax import Array

from jaxfin.core.batch import Constraint
from jaxfin.core.fields import Converted, Real, field
from jaxfin.formulas.black import sign_of
from jaxfin.instruments.base import Instrument
from jaxfin.numerics.kinks import Kinks


def option_on(value: Array, strike: Array, is_call: Array, kinks: Kinks) -> Array:
    """max(value - strike, 0) for a call, and max(strike - value, 0) for a put."""
    return kinks.ramp(sign_of(is_call) * value, sign_of(is_call) * strike)


def by_expiry(name: str, times: Any, expiry: Any) -> Constraint:
    last = expiry[..., None]
    return Constraint(name, times <= last, "no later than the expiry", last)


class Terminal(Instrument):
    """A contract that pays a function of the spot at `expiry`."""

    if TYPE_CHECKING:  # Not a field here, so that each contract chooses the order of its own.
        expiry = Real()

    @abc.abstractmethod
    def payoff(self, spot: Array, kinks: Kinks) -> Array:
        """What one contract pays, at each `spot`. Write its kinks and jumps with `kinks`."""


class Option(Instrument):
    """The terms that calls and puts share."""

    strike: Real = field(at_least=0)
    expiry: Real = field(at_least=0, time=True)
    is_call: Real = field(flag=True)

    def payoff(self, spot: Array, kinks: Kinks) -> Array:
        return option_on(spot, self.strike, self.is_call, kinks)

    def gain(self, spot: Array) -> Array:
        """What exercise brings, which may be a loss."""
        return sign_of(self.is_call) * (spot - self.strike)


class European(Option, Terminal):
    """The right to buy (a call) or to sell (a put) one unit at `strike`, at `expiry` only."""


class American(Option):
    """A call or a put that can be exercised at any time up to `expiry`."""


class Bermudan(Option):
    """A call or a put that can be exercised at `times`, along the last axis, and at `expiry`.

    Pad a batch by repeating a time.
    """

    times: Real = field(at_least=0, axes=1, time=True)

    def constraints(self) -> Iterator[Constraint]:
        yield by_expiry("times", self.times, self.expiry)


class Perpetual(Instrument):
    """An American call or put that never expires."""

    strike: Real = field(at_least=0)
    is_call: Real = field(flag=True)


class Compound(Option):
    """A call or a put on the European option `underlying`, which expires no sooner."""

    underlying: Converted[European] = field(only=European)

    def constraints(self) -> Iterator[Constraint]:
        last = self.underlying.expiry
        yield Constraint("expiry", self.expiry <= last, "no later than the underlying's", last)
