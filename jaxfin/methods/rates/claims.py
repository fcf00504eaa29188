"""The one kind of contract on rates that every numerical method values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.kinks import Kinks


class Right(NamedTuple):
    """A choice to end the claim, which then pays `cash` plus `share` of its first underlying."""

    allowed: Array
    cash: Array
    """These have an entry for each date."""
    share: Any

    def outcome(self, worth: Array) -> Array:
        return jnp.add(self.cash[:, None], self.share * worth[:, 0])


class RateClaim(NamedTuple):
    """On each of its dates it looks at the worth then of some underlying streams of payments.

    That worth has the shape (dates, underlyings, scenarios), where a scenario is a node or a path.
    """

    dates: Array
    times: Array
    """When the underlyings pay: (payments,), or (dates, payments) if each date has its own."""
    amounts: Array
    """(dates, underlyings, payments). None of those before a date may count."""
    pays: Callable[[Array, Kinks], Array] | None = None
    """What is paid on each date in each scenario, given the worth."""
    holder: Right | None = None
    issuer: Right | None = None
    """A claim has payments or rights, not both."""

    @property
    def maturities(self) -> Array:
        """`times` for each date, and none before it."""
        dates = self.dates[:, None]
        return jnp.where(self.times >= dates, self.times, dates)

    @property
    def rights(self) -> list[tuple[float, Right]]:
        """Each with the sign of what its owner wants, in the order in which they are applied."""
        return [(w, right) for w, right in [(-1.0, self.issuer), (1.0, self.holder)] if right]
