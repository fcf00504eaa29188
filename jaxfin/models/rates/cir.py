"""The Cox-Ingersoll-Ross model of the short rate."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxfin.core.fields import Real, field
from jaxfin.formulas.square_root import decay_rate
from jaxfin.models.rates.base import ShortRateModel


class CIR(ShortRateModel):
    """dr = kappa (theta - r) dt + sigma sqrt(r) dW, from r = r0.

    The short rate is r + `shift`. No change of the other parameters moves the curve in parallel,
    so rho moves `shift`; a negative one allows negative rates. Feller's condition is not required.
    """

    r0: Real = field(at_least=0, typical=(0.005, 0.08))
    kappa: Real = field(at_least=0, typical=(0.05, 2.0))
    theta: Real = field(at_least=0, typical=(0.01, 0.1))
    sigma: Real = field(at_least=0, typical=(0.02, 0.3))
    shift: Real = field(default=0.0)

    given = ("shift",)
    has_square_root = True

    def _zero_rate(self, t: Array) -> Array:
        drift = self.kappa * self.theta
        return self.shift + decay_rate(self.r0, drift, self.kappa, self.sigma, jnp.array(2.0), t)

    def shift_rate(self, amount: Array) -> Self:
        return self.replace(shift=self.shift + amount)
