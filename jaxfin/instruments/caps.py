"""Caps, floors and collars, on a notional of 1."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from jaxfin.core.batch import Constraint
from jaxfin.core.fields import Converted, Real, field
from jaxfin.instruments.base import Instrument
from jaxfin.instruments.periods import Periods

Part = tuple[Any, Any, Any]
"""How many are held of a cap or a floor, its strike, and whether it is a cap."""


class Caplets(Instrument):
    """Options on the rate of each of the `periods`."""

    if TYPE_CHECKING:  # Not a field here, so that it comes last.
        periods = Converted[Periods]()

    @abc.abstractmethod
    def parts(self) -> list[Part]: ...


class Cap(Caplets):
    """Pays each period's interest above the rate `strike`."""

    strike: Real = field()
    periods: Converted[Periods] = field(only=Periods)

    def parts(self) -> list[Part]:
        return [(1.0, self.strike, True)]


class Floor(Caplets):
    """Pays each period's shortfall of interest below the rate `strike`."""

    strike: Real = field()
    periods: Converted[Periods] = field(only=Periods)

    def parts(self) -> list[Part]:
        return [(1.0, self.strike, False)]


class Collar(Caplets):
    """A cap that is bought and a floor that is sold."""

    cap: Real = field()
    floor: Real = field()
    periods: Converted[Periods] = field(only=Periods)

    def constraints(self) -> Iterator[Constraint]:
        yield Constraint("floor", self.floor <= self.cap, "no higher than the cap", self.cap)

    def parts(self) -> list[Part]:
        return [(1.0, self.cap, True), (-1.0, self.floor, False)]
