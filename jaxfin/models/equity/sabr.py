"""The SABR model, by the expansions of Hagan, Kumar, Lesniewski and Woodward."""

from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxfin.core.batch import Constraint, unchecked_replace
from jaxfin.core.fields import Real, field
from jaxfin.curves.base import Curve, Rate
from jaxfin.formulas.sabr import lognormal_vol, normal_vol
from jaxfin.models.equity.base import EquityModel


class _Sabr(EquityModel):
    spot: Real = field()
    alpha: Real = field(above=0, typical=(0.05, 0.8))
    beta: Real = field(at_least=0, at_most=1, typical=(0.2, 0.9))
    rho: Real = field(above=-1, below=1, typical=(-0.8, 0.3))
    nu: Real = field(at_least=0, typical=(0.2, 2.5))
    rate: Rate = field(holds=Curve, default=0.0)
    dividend: Rate = field(holds=Curve, default=0.0)
    shift: Real = field(at_least=0, default=0.0)
    vol_shift: Real = field(default=0.0)

    given = (*EquityModel.given, "beta", "shift", "vol_shift")
    single_minimum = True
    is_positive = False

    def _terms(self, strike: Any, t: Any) -> tuple[Any, ...]:
        return (
            self.forward(t) + self.shift,
            strike + self.shift,
            t,
            self.alpha,
            self.beta,
            self.rho,
            self.nu,
        )

    def shift_vol(self, amount: Array) -> Self:
        return unchecked_replace(self, vol_shift=self.vol_shift + amount)


class SABR(_Sabr):
    """dF = a (F + shift)^beta dW and da = nu a dZ from `alpha`, for the forward F to each expiry.

    Prices are Black's on F + `shift`, at Hagan's lognormal vol plus `vol_shift`, which vega moves.
    The expansion is for short expiries and near strikes: beyond them it allows arbitrage. A fit
    leaves `beta` alone unless it is freed.
    """

    def constraints(self) -> Iterator[Constraint]:
        yield Constraint("spot", self.spot + self.shift > 0, "above -shift", 1.0)

    def quoted_vol(self, strike: Any, t: Any) -> Array:
        """The lognormal vol of the shifted forward."""
        return lognormal_vol(*self._terms(jnp.asarray(strike, float), t)) + self.vol_shift


class NormalSABR(_Sabr):
    """`SABR` by Hagan's normal vol and Bachelier's price. With `beta` 0 any forward is allowed."""

    def constraints(self) -> Iterator[Constraint]:
        sound = (self.spot + self.shift > 0) | (self.beta == 0)
        yield Constraint("spot", sound, "above -shift, unless beta is 0", 1.0)

    def quoted_vol(self, strike: Any, t: Any) -> Array:
        """The normal vol."""
        return normal_vol(*self._terms(jnp.asarray(strike, float), t)) + self.vol_shift
