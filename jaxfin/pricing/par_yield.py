"""The coupon at which a bond is worth its face value."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.core.arrays import require
from jaxfin.core.batch import widened
from jaxfin.curves.base import TermStructure
from jaxfin.instruments.bonds import CouponBond
from jaxfin.pricing.evaluate import batch_shape


def par_yield(curve: TermStructure, maturity: Any, frequency: Any = 2) -> Array:
    """The coupon at which a bond issued today, with `frequency` coupons a year, is worth 1.

    A short first period earns a short coupon. So within one period this is a simple rate, which
    is how the US Treasury quotes its bills on the par curve.

    >>> import jaxfin as jf
    >>> print(f"{jf.par_yield(jf.FlatCurve(0.05), 10):.6f}")
    0.050630
    """
    bond = CouponBond(maturity, 1.0, frequency)
    require("maturity", bond.maturity, bond.maturity > 0, "above 0")
    batch_shape(bond, curve)
    coupon: Array = par_coupon(bond, curve)
    return coupon


@jax.jit
def par_coupon(bond: CouponBond, curve: TermStructure) -> Array:
    times, accruals = bond.accruals()
    lost = -jnp.expm1(-widened(curve).zero_rate(times) * times)
    return lost[..., 0] / (accruals * (1 - lost)).sum(-1)
