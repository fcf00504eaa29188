"""The methods that only price American options."""

from jaxfin.methods.base import Method


class FixedPoint(Method):
    """The integral equation of the exercise boundary, solved as Andersen, Lake and Offengenden do.

    An option with two boundaries, which takes negative rates, is handed to `PDE`.
    """

    @property
    def footprint(self) -> int:
        return 2**11


class BaroneAdesiWhaley(Method):
    """Barone-Adesi and Whaley's quadratic approximation, which can be off by a few percent."""


class RollGeskeWhaley(Method):
    """The closed form for a call on a stock with one cash dividend before expiry."""
