"""Closed-form rows of the table: from an instrument and a model to a formula."""

import jax.numpy as jnp
from jax import Array

from jaxfin.curves.base import Curve, TermStructure, as_curve
from jaxfin.formulas.black import black
from jaxfin.instruments.flows import Payments, present_value
from jaxfin.instruments.forwards import BondFuture, Forward, Future
from jaxfin.instruments.options import European
from jaxfin.instruments.swaps import CurrencySwap, Swap
from jaxfin.methods.base import Analytic
from jaxfin.models.equity.base import EquityModel
from jaxfin.models.equity.black_scholes import BlackScholes
from jaxfin.numerics.limits import safe_sqrt


def black_scholes(option: European, model: BlackScholes, method: Analytic) -> Array:
    t = option.expiry
    forward, strike = model.prepaid_forward(t), option.strike * model.discount(t)
    return black(forward, strike, model.vol * safe_sqrt(t), option.is_call)


def payments(contract: Payments, model: TermStructure, method: Analytic) -> Array:
    return present_value(contract.projected(model), model)


def swap(contract: Swap, model: TermStructure, method: Analytic) -> Array:
    floating, annuity = (
        payments(leg, model, method) for leg in (contract.floating, contract.annuity)
    )
    return jnp.where(contract.is_payer, 1, -1) * (floating - contract.rate * annuity)


def forward(contract: Forward, model: EquityModel, method: Analytic) -> Array:
    return model.prepaid_forward(contract.expiry) - contract.strike * model.discount(
        contract.expiry
    )


# With rates known for certain, a futures price is the forward price.
def future(contract: Future, model: EquityModel, method: Analytic) -> Array:
    return model.forward(contract.expiry) - contract.strike


def bond_future(contract: BondFuture, curve: Curve, method: Analytic) -> Array:
    trade = contract.bond.trade(curve)
    return (trade.dirty_price(curve) - trade.accrued) / contract.conversion_factor - contract.strike


def currency_swap(contract: CurrencySwap, model: EquityModel, method: Analytic) -> Array:
    due = (contract.start > 0) | jnp.logical_not(contract.has_started)

    def leg(bond: Payments, curve: Curve) -> Array:
        return payments(bond, curve, method) - jnp.where(due, curve.discount(contract.start), 0)

    foreign = (
        model.spot * contract.foreign_notional * leg(contract.foreign, as_curve(model.dividend))
    )
    return leg(contract.domestic, as_curve(model.rate)) - foreign
