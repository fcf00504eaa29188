"""Bonds as they are quoted: at settlement, by clean price, yield or spread. Face values are 1."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.core.arrays import as_array, common_shape, require
from jaxfin.core.batch import sanitize, widened
from jaxfin.curves.base import TermStructure
from jaxfin.formulas.compounding import from_continuous, to_continuous
from jaxfin.instruments.bonds import Bond, Trade
from jaxfin.numerics.roots import decay_root

Quantity = Callable[[Trade, Any, Array], Array]


def accrued_interest(bond: Bond, curve: TermStructure | None = None) -> Array:
    """What a buyer pays on top of the clean price. Only a floating bond needs the `curve`."""
    return of_trade(_accrued, bond, curve)


def dirty_price(bond: Bond, at: Any, curve: TermStructure | None = None) -> Array:
    """What a buyer pays at settlement, `at` a curve or at a yield.

    `price` differs in being the value today to whoever holds the bond now. With a yield, a
    floating bond needs the `curve` that projects its coupons.
    """
    if isinstance(at, TermStructure):
        return of_trade(_on_curve, bond, at)
    return of_trade(at_yield, bond, curve, at)


def clean_price(bond: Bond, at: Any, curve: TermStructure | None = None) -> Array:
    """`dirty_price` less `accrued_interest`.

    >>> import jaxfin as jf
    >>> print(f"{jf.clean_price(jf.CouponBond(10, 0.06, frequency=1), 0.08):.6f}")
    0.865798
    """
    return dirty_price(bond, at, curve) - accrued_interest(
        bond, at if isinstance(at, TermStructure) else curve
    )


def bond_yield(bond: Bond, clean_price: Any, curve: TermStructure | None = None) -> Array:
    """The yield at which the bond has this clean price; NaN where none does.

    It is compounded at the coupon's frequency, over the unadjusted periods on the bond's day
    count. A bill's is its discount or simple rate, and a `ZeroBond`'s is continuous.
    """
    return of_trade(_yield, bond, curve, checked_price(clean_price))


def z_spread(bond: Bond, clean_price: Any, curve: TermStructure) -> Array:
    """What must be added to the curve's continuous zero rates to discount to this clean price.

    Floating coupons stay as the curve projects them. It is NaN where no spread does.
    """
    return of_trade(_z_spread, bond, curve, checked_price(clean_price))


def checked_price(price: Any) -> Any:
    price = as_array("clean_price", price)
    require("clean_price", price, ~(price > 10), "for a face value of 1 (0.98, not 98)")
    return price


def of_trade(
    quantity: Quantity, bond: Bond, curve: TermStructure | None, quote: Any = 0.0
) -> Array:
    """`quantity(trade, curve, quote)`, compiled, with NaN in the bad rows."""
    if not isinstance(bond, Bond):
        raise TypeError(f"a bond or a bill is needed, got {type(bond).__name__}")
    quote = as_array("the price or yield", quote)
    common_shape(
        {"the bond": bond.shape, "the quote": quote.shape, "the curve": getattr(curve, "shape", ())}
    )
    value: Array = _masked(quantity, bond, curve, quote)
    return value


@partial(jax.jit, static_argnums=0)
def _masked(quantity: Quantity, bond: Bond, curve: TermStructure | None, quote: Array) -> Array:
    bond, valid = sanitize(bond)
    if curve is not None:
        curve, sound = sanitize(curve)
        valid &= sound
    valid = jnp.broadcast_to(valid, jnp.broadcast_shapes(valid.shape, bond.shape)) & jnp.isfinite(
        quote
    )
    return jnp.where(
        valid,
        quantity(bond.trade(curve), curve, jnp.nan_to_num(quote, posinf=0, neginf=0)),
        jnp.nan,
    )


def _accrued(trade: Trade, curve: Any, quote: Array) -> Array:
    return trade.accrued


def _on_curve(trade: Trade, curve: TermStructure, quote: Array) -> Array:
    return trade.dirty_price(curve)


def yield_discounts(trade: Trade, rate: Array) -> Array:
    t = trade.yield_times
    return jnp.exp(-to_continuous(rate[..., None], t, trade.compounding) * t)


def at_yield(trade: Trade, curve: Any, rate: Array) -> Array:
    return (trade.amounts * yield_discounts(trade, rate)).sum(-1)


def _yield(trade: Trade, curve: Any, price: Array) -> Array:
    rate, found = decay_root(trade.amounts, trade.yield_times, price + trade.accrued)
    quoted = from_continuous(rate[..., None], trade.yield_times[..., :1], trade.compounding)
    return jnp.where(found, quoted[..., 0], jnp.nan)


def _z_spread(trade: Trade, curve: TermStructure, price: Array) -> Array:
    discounts = widened(curve).discount(trade.times) / curve.discount(trade.settlement)[..., None]
    waits = jnp.maximum(trade.times - trade.settlement[..., None], 0)
    spread, found = decay_root(trade.amounts * discounts, waits, price + trade.accrued)
    return jnp.where(found, spread, jnp.nan)
