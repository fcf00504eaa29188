"""Why a row of the table cannot price a pair whose classes fit it. Each returns "" if it can."""

from typing import Any

import numpy as np

from jaxfin.core.arrays import is_traced, namespace
from jaxfin.curves.base import Curve, FlatCurve
from jaxfin.formulas.american import has_two_boundaries
from jaxfin.formulas.hull_white_series import is_useful
from jaxfin.instruments.barriers import DiscreteBarrier
from jaxfin.instruments.payoffs import Exchange, Spread
from jaxfin.methods.lattice import Lattice
from jaxfin.pricing.american import next_dividend


def fails(holds: Any) -> bool:
    """Traced values pass: the pricer gives their bad rows NaN."""
    return not is_traced(holds) and not np.all(holds)


def never(instrument: Any, model: Any, method: Any) -> str:
    return ""


def curves(instrument: Any, model: Any, method: Any) -> str:
    kinds = {type(x) for x in (model.rate, model.dividend) if isinstance(x, Curve)}
    return "it needs a constant rate and dividend, not curves" * bool(kinds - {FlatCurve})


def two_boundaries(option: Any, model: Any, method: Any) -> str:
    if reason := curves(option, model, method):
        return reason
    rate, dividend = (getattr(x, "rate", x) for x in (model.rate, model.dividend))
    xp = namespace(option.is_call, rate, dividend)
    two = xp.where(
        option.is_call, has_two_boundaries(dividend, rate), has_two_boundaries(rate, dividend)
    )
    return "these negative rates give an option two exercise boundaries" * fails(~two)


def perhaps_two_boundaries(option: Any, model: Any, method: Any) -> str:
    unknown = is_traced(option.is_call, model.rate, model.dividend)
    return two_boundaries(option, model, method) or "the rates are traced" * unknown


def costs_too_high(instrument: Any, model: Any, method: Any) -> str:
    needs = "where gamma is negative, it needs a vol of at least cost sqrt(8 / (pi interval))"
    return needs * fails(model.covers_costs())


def not_one_dividend(option: Any, model: Any, method: Any) -> str:
    needs = "it needs calls, at most one dividend by expiry, no yield and a rate of at least 0"
    return curves(option, model, method) or needs * fails(next_dividend(option, model)[1])


def uneven_dates(option: Any, model: Any, method: Any) -> str:
    if (reason := curves(option, model, method)) or not isinstance(option, DiscreteBarrier):
        return reason
    if is_traced(option.times, option.expiry):
        return ""
    times, expiry = np.sort(option.times), np.asarray(option.expiry)[..., None]
    gaps = np.diff(times, prepend=0)
    mean = expiry / np.maximum((gaps > 0).sum(-1, keepdims=True), 1)
    even = (gaps <= 3 * mean) & (expiry - times[..., -1:] <= mean)
    return "its correction needs dates spread evenly up to expiry" * fails(even)


def not_two_assets(option: Any, model: Any, method: Any) -> str:
    count = model.spot.shape[-1]
    return f"it is on two assets, not {count}" * (
        isinstance(option, Exchange | Spread) and count != 2
    )


def varying_vol(instrument: Any, model: Any, method: Any) -> str:
    binomial = isinstance(method, Lattice) and method.is_binomial
    return "a binomial tree needs a constant vol" * (
        binomial and not getattr(model, "has_constant_vol", False)
    )


def beyond_the_series(option: Any, model: Any, method: Any) -> str:
    if fails(model.rho == 0):
        return "it needs rho = 0"
    return "it needs sigma^2 expiry of at most 1" * fails(is_useful(model.sigma**2 * option.expiry))


def nearly_one_factor(option: Any, model: Any, method: Any) -> str:
    return "too little noise is left to average over" * fails(abs(model.rho) <= 0.99)


def no_density(option: Any, model: Any, method: Any) -> str:
    return "its characteristic function never decays" * hasattr(model, "fixed_jumps")


def jumping_spot(option: Any, model: Any, method: Any) -> str:
    watched = hasattr(model, "payouts") and not isinstance(option, DiscreteBarrier)
    return "its bridge between steps does not cross a cash dividend" * watched
