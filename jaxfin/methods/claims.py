"""The one kind of contract that every numerical method values; instruments are made of these."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from jaxfin.methods.base import Method
from jaxfin.numerics.kinks import Kinks


class Knock(NamedTuple):
    """A claim dies, and pays `rebate`, when the spot is at or beyond `level`."""

    level: Array
    toward: Array
    """1 if the level is above the spot, and -1 if it is below."""
    rebate: Array


class Claim(NamedTuple):
    """Pays `payoff` at `expiry`, unless it is first exercised for `gain` or meets its `knock`."""

    expiry: Array
    payoff: Callable[[Array, Kinks], Array]
    gain: Callable[[Array], Array] | None = None
    knock: Knock | None = None
    dates: Array | None = None
    """When it can be exercised or knocked; None for any time. Today is left to the caller."""
    strike: Array | None = None
    """Where the payoff bends, for a method that can use it."""

    @property
    def continuous_knock(self) -> Knock | None:
        return self.knock if self.dates is None else None


class ClaimMethod(Method):
    """A method that works from a model's dynamics."""

    @abc.abstractmethod
    def value(self, claim: Claim, model: Any) -> Array:
        """Today's value of one claim under one model, or a vector of independent estimates."""

    def sees_boundary_move(self, dates: int | None) -> bool:
        """Whether second derivatives allow for the move of the boundary, with so many dates.

        Those that involve the spot need not, since the boundary does not depend on it.
        """
        return False
