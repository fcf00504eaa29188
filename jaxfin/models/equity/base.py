"""What the models of one traded asset share."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

from jax import Array

from jaxfin.core.batch import unchecked_replace
from jaxfin.core.fields import Real
from jaxfin.curves.base import Rate, discount_at
from jaxfin.models.underlying import Underlying


class EquityModel(Underlying):
    """An asset with a `spot` price, financed at `rate` and yielding `dividend`.

    A subclass lists those three among its fields. With a method
    `characteristic_function(u, t)`, which is E exp(i u log(S_t / F_t)) for the forward F_t,
    it prices European options by `Fourier`. With a method `diffusion(spot, t)`, which is the
    coefficient of dW in dS, it prices by `PDE`, `Lattice` and `MonteCarlo`.
    """

    if TYPE_CHECKING:  # Not a field here, so that each model chooses the order of its own.
        dividend = Rate()

    given: ClassVar[tuple[str, ...]] = ("spot", "rate", "dividend")

    def prepaid_forward(self, t: Any) -> Array:
        """Today's value of one unit of the asset delivered at `t`."""
        return self.spot * discount_at(self.dividend, t)

    def forward(self, t: Any) -> Array:
        """The fair price, paid at `t`, of one unit delivered then."""
        return self.prepaid_forward(t) / self.discount(t)

    def growth(self, t: Any) -> Array:
        """The forward to `t` over the spot, leaving out any cash dividends."""
        return discount_at(self.dividend, t) / self.discount(t)

    def futures_price(self, t: Any) -> Array:
        """With rates known for certain, this is the forward."""
        return self.forward(t)


class VolModel(EquityModel):
    """A model with one `vol`, which vega moves."""

    if TYPE_CHECKING:
        vol = Real()

    def shift_vol(self, amount: Array) -> Self:
        return unchecked_replace(self, vol=self.vol + amount)
