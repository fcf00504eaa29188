"""The table of methods: which function prices which instrument under which model."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxfin.curves.base import Curve, TermStructure
from jaxfin.instruments.asians import (
    Asian,
    Averaging,
    FloatingAsian,
    FloatingGeometricAsian,
    GeometricAsian,
)
from jaxfin.instruments.barriers import (
    Barrier,
    DiscreteBarrier,
    FloatingLookback,
    Knocking,
    KnockOutBond,
    Lookback,
)
from jaxfin.instruments.base import Instrument
from jaxfin.instruments.bond_options import BondOption, CallableBond, ZeroBondOption
from jaxfin.instruments.bonds import Bond, ZeroBond
from jaxfin.instruments.caps import Caplets
from jaxfin.instruments.credit import CDS
from jaxfin.instruments.flows import Payments
from jaxfin.instruments.forwards import BondFuture, Forward, Future, Stock
from jaxfin.instruments.notes import AmortisingNote, IndexedNote, RangeNote
from jaxfin.instruments.options import American, Bermudan, Compound, European, Perpetual, Terminal
from jaxfin.instruments.payoffs import Binary, Exchange, PathPayoff, Payoff, Power, Spread
from jaxfin.instruments.swaps import CurrencySwap, Swap
from jaxfin.instruments.swaptions import BermudanSwaption, Swaption
from jaxfin.instruments.variance import VarianceSwap
from jaxfin.methods import fourier
from jaxfin.methods.base import Analytic, Method, Quadrature, Series
from jaxfin.methods.dynamics import OneFactor, SeveralAssets, Stepped, TwoFactor
from jaxfin.methods.exercise import BaroneAdesiWhaley, FixedPoint, RollGeskeWhaley
from jaxfin.methods.fourier import Fourier, HasCharacteristicFunction
from jaxfin.methods.lattice import Lattice
from jaxfin.methods.monte_carlo import MonteCarlo
from jaxfin.methods.pde import PDE
from jaxfin.methods.rates.dynamics import ForwardRates, ShortRate
from jaxfin.models.credit.base import Credit
from jaxfin.models.credit.firms import CashAccountFirm, FirstPassage, MertonFirm
from jaxfin.models.equity.bachelier import Bachelier
from jaxfin.models.equity.base import EquityModel
from jaxfin.models.equity.black_scholes import BlackScholes
from jaxfin.models.equity.cev import CEV, SquareRoot
from jaxfin.models.equity.correlated import CorrelatedAssets
from jaxfin.models.equity.dividends import EscrowedDividends
from jaxfin.models.equity.random_vol import HullWhiteVol, RandomVol
from jaxfin.models.equity.sabr import SABR, NormalSABR
from jaxfin.models.equity.transaction_costs import TransactionCosts
from jaxfin.models.rates.bdt import BlackDermanToy
from jaxfin.models.rates.black import Quoting
from jaxfin.models.rates.cir import CIR
from jaxfin.models.rates.gaussian import Gaussian
from jaxfin.models.surfaces.base import Surface
from jaxfin.pricing import (
    american,
    analytic,
    asians,
    credit,
    exotics,
    numerical,
    rate_claims,
    rate_options,
    rate_refusals,
    refusals,
    smiles,
    variance,
)
from jaxfin.pricing.analytic import FixedJumps, Lognormal
from jaxfin.pricing.smiles import HasPrior
from jaxfin.pricing.variance import HasExpectedVariance

Pricer = Callable[[Any, Any, Any], Any]
"""A function of an instrument, a model and a method. It is only given sound values."""

Kinds = type | tuple[type, ...]
"""A class or a protocol, or any of several."""


class Row(NamedTuple):
    instrument: Kinds
    model: Kinds
    method: type[Method]
    pricer: Pricer
    refusal: Callable[[Any, Any, Any], str] = refusals.never


_SIMULATED = OneFactor, TwoFactor, Stepped
_LOOKBACKS = Lookback, FloatingLookback
_ON_PAYMENTS = ZeroBondOption, BondOption, Swaption
_CAPLET_FORMULAS = Quoting, Gaussian, CIR
RANDOM_RATES = ShortRate, BlackDermanToy, ForwardRates


def _by_dynamics(instrument: Kinds, pricer: Pricer, unsimulated: Any = refusals.never) -> list[Row]:
    return [
        Row(instrument, (OneFactor, TwoFactor), PDE, pricer),
        Row(instrument, OneFactor, Lattice, pricer, refusals.varying_vol),
        Row(instrument, _SIMULATED, MonteCarlo, pricer, unsimulated),
    ]


def _by_rates(instrument: Kinds, pricer: Pricer) -> list[Row]:
    return [
        Row(instrument, ShortRate, PDE, pricer, rate_refusals.no_grid),
        Row(instrument, (BlackDermanToy, ShortRate), Lattice, pricer, rate_refusals.no_grid),
        Row(instrument, RANDOM_RATES, MonteCarlo, pricer, rate_refusals.unsimulated),
    ]


def _as_barrier(pricer: Pricer) -> Pricer:
    return lambda bond, model, method: pricer(bond.as_barrier(), model, method)


def _with_digitals(
    model: Kinds, method: type[Method], european: Pricer, refusal: Any = refusals.never
) -> list[Row]:
    return [
        Row(European, model, method, european, refusal),
        Row(Binary, model, method, exotics.binary(european), refusal),
    ]


# The first row that fits is used, so the best method for a pair comes first.
TABLE = [
    *_with_digitals(Lognormal, Analytic, analytic.lognormal),
    *_with_digitals(Bachelier, Analytic, analytic.normal),
    *_with_digitals(FixedJumps, Analytic, analytic.pure_jump),
    *_with_digitals(Surface, Analytic, smiles.surface),
    *_with_digitals((SABR, NormalSABR), Analytic, smiles.sabr),
    *_with_digitals(CEV, Analytic, smiles.constant_elasticity),
    *_with_digitals(SquareRoot, Analytic, smiles.square_root),
    *_with_digitals(HasPrior, Analytic, smiles.bayesian),
    *_with_digitals(HasCharacteristicFunction, Fourier, fourier.european, refusals.no_density),
    Row(European, TransactionCosts, Analytic, analytic.with_costs),
    Row(Terminal, TransactionCosts, PDE, numerical.with_costs, refusals.costs_too_high),
    Row(Payments, TermStructure, Analytic, analytic.payments, rate_refusals.no_formula),
    Row(Swap, TermStructure, Analytic, analytic.swap, rate_refusals.no_formula),
    Row(Swaption, Quoting, Analytic, rate_options.quoted, rate_refusals.not_lognormal),
    Row(_ON_PAYMENTS, (Gaussian, CIR), Analytic, rate_options.european),
    Row(Caplets, _CAPLET_FORMULAS, Analytic, rate_options.caplets, rate_refusals.no_caplets),
    Row(IndexedNote, _CAPLET_FORMULAS, Analytic, rate_options.floater, rate_refusals.swap_index),
    Row(RangeNote, Gaussian, Analytic, rate_options.range_note),
    *_by_rates((Payments, Swap), rate_claims.payments),
    *_by_rates(_ON_PAYMENTS, rate_claims.european),
    *_by_rates(Caplets, rate_claims.caplets),
    *_by_rates(BermudanSwaption, rate_claims.bermudan),
    *_by_rates(CallableBond, rate_claims.callable_bond),
    *_by_rates(IndexedNote, rate_claims.indexed_note),
    *_by_rates(RangeNote, rate_claims.range_note),
    _by_rates(AmortisingNote, rate_claims.amortising_note)[-1],
    Row((CDS, Bond), Credit, Analytic, credit.by_formula, credit.varying_rate),
    Row((CDS, Bond), FirstPassage, MonteCarlo, credit.simulated, credit.not_one_factor),
    Row(ZeroBond, MertonFirm, Analytic, credit.merton),
    Row(ZeroBond, CashAccountFirm, PDE, credit.from_cash),
    Row(BondFuture, Curve, Analytic, analytic.bond_future),
    Row(Forward, EquityModel, Analytic, analytic.forward),
    Row(Stock, EquityModel, Analytic, analytic.stock),
    Row(Future, EquityModel, Analytic, analytic.future),
    Row(CurrencySwap, EquityModel, Analytic, analytic.currency_swap),
    Row(Power, Lognormal, Analytic, exotics.power),
    Row(Payoff, Lognormal, Quadrature, exotics.any_payoff),
    Row(Compound, BlackScholes, Analytic, exotics.compound),
    Row(Barrier, BlackScholes, Analytic, exotics.barrier, refusals.curves),
    Row(KnockOutBond, BlackScholes, Analytic, _as_barrier(exotics.barrier), refusals.curves),
    Row(_LOOKBACKS, BlackScholes, Analytic, exotics.lookback, refusals.curves),
    Row((GeometricAsian, FloatingGeometricAsian), BlackScholes, Analytic, asians.geometric),
    Row((Asian, FloatingAsian), BlackScholes, PDE, asians.arithmetic),
    Row(Exchange, CorrelatedAssets, Analytic, exotics.exchange, refusals.not_two_assets),
    Row(Spread, CorrelatedAssets, Quadrature, exotics.spread_option, refusals.not_two_assets),
    Row(Perpetual, BlackScholes, Analytic, american.perpetual, refusals.curves),
    Row(American, BlackScholes, FixedPoint, american.one_boundary, refusals.perhaps_two_boundaries),
    Row(American, BlackScholes, FixedPoint, american.fixed_point, refusals.curves),
    Row(VarianceSwap, HasExpectedVariance, Analytic, variance.expected),
    Row(VarianceSwap, Surface, Quadrature, variance.replicated),
    Row(European, RandomVol, PDE, numerical.terminal),
    Row(European, RandomVol, MonteCarlo, smiles.mixture, refusals.nearly_one_factor),
    *_by_dynamics(Terminal, numerical.terminal),
    *_by_dynamics((American, Bermudan), numerical.exercisable),
    *_by_dynamics(Knocking, numerical.barrier, refusals.jumping_spot),
    *_by_dynamics(KnockOutBond, _as_barrier(numerical.barrier), refusals.jumping_spot),
    *_by_dynamics(_LOOKBACKS, numerical.lookback, refusals.jumping_spot),
    Row(Averaging, _SIMULATED, MonteCarlo, asians.simulated),
    Row((Exchange, Spread), SeveralAssets, MonteCarlo, numerical.terminal, refusals.not_two_assets),
    Row(PathPayoff, (*_SIMULATED, SeveralAssets), MonteCarlo, numerical.path_payoff),
    # Approximations and special cases, which are used only when asked for.
    Row(European, HullWhiteVol, Series, smiles.series, refusals.beyond_the_series),
    Row(DiscreteBarrier, BlackScholes, Analytic, exotics.barrier, refusals.uneven_dates),
    Row(American, BlackScholes, BaroneAdesiWhaley, american.quadratic, refusals.two_boundaries),
    Row(
        American,
        EscrowedDividends,
        RollGeskeWhaley,
        american.one_dividend,
        refusals.not_one_dividend,
    ),
]


def register(
    instrument: type[Instrument], model: type, method: type[Method] = Analytic
) -> Callable[[Pricer], Pricer]:
    """Add the decorated function to the table, as the first choice for these classes.

    It takes the instrument, the model and the method, and returns the price. `model` may be a
    base class or a protocol.
    """

    def add(pricer: Pricer) -> Pricer:
        TABLE.insert(0, Row(instrument, model, method, pricer))
        return pricer

    return add
