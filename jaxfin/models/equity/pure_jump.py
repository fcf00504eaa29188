"""The pure jump model of Cox and Ross."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from jaxfin.core.batch import Constraint
from jaxfin.core.fields import Real, field
from jaxfin.curves.base import Curve, Rate
from jaxfin.models.equity.base import EquityModel


class PureJump(EquityModel):
    """The spot grows at the rate `drift`, and now and then is multiplied by `jump_factor`.

    The jumps come as often as it takes to earn the carry, so `drift` must be below that. A price
    is piecewise linear in the spot: its gamma is 0 between the kinks.
    """

    spot: Real = field(above=0)
    jump_factor: Real = field(above=1, typical=(1.02, 1.3))
    drift: Real = field(typical=(-0.8, -0.1))
    rate: Rate = field(holds=Curve, default=0.0)
    dividend: Rate = field(holds=Curve, default=0.0)

    def fixed_jumps(self, t: Array) -> tuple[Array, Array]:
        """The log of a jump, and the number that is expected by `t`."""
        return jnp.log(self.jump_factor), (jnp.log(self.growth(t)) - self.drift * t) / (
            self.jump_factor - 1
        )

    def constraints(self) -> Iterator[Constraint]:
        if not isinstance(self.rate, Curve) and not isinstance(self.dividend, Curve):
            carry = self.rate - self.dividend
            yield Constraint("drift", self.drift < carry, "below rate - dividend", carry - 0.1)
