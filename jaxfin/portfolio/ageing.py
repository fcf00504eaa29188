"""A contract after some time has passed in a market that stood still.

Its times draw nearer together, as for theta. Whatever falls due on the way falls due now, so a
value includes the cash that was paid. The rates and spots of the past are those of the model.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfin.core.batch import Batch, aged, own_specs, unchecked_replace
from jaxfin.instruments.asians import ContinuousAverage
from jaxfin.instruments.floating import FloatingLeg
from jaxfin.instruments.forwards import Stock
from jaxfin.instruments.notes import RangeNote
from jaxfin.instruments.periods import Periods
from jaxfin.instruments.variance import VarianceSwap


def later(instrument: Any, years: Array, model: Any) -> Any:
    if isinstance(instrument, Stock):
        return unchecked_replace(instrument, cash=instrument.cash + _dividends(model, years))
    contract = aged(instrument, years)
    return _from_now(contract, model, contract)


def model_later(model: Any, years: Array) -> Any:
    """Curves stay fixed by tenor. The spot drops by any cash dividends that were paid."""
    if not hasattr(model, "cash_dividends"):
        return model
    return _from_now(aged(model, years), model, None).shift_spot(-_dividends(model, years))


def _dividends(model: Any, years: Array) -> Any:
    if not hasattr(model, "cash_dividends"):
        return 0.0
    paid = (model.dividend_times > 0) & (model.dividend_times <= years[..., None])
    return jnp.where(paid, model.cash_dividends, 0).sum(-1)


def _from_now(batch: Any, model: Any, contract: Any) -> Any:
    """A batch whose times may be negative, as one whose times are not."""
    batch, changes = _with_past(batch, model, contract), {}
    for name, spec in own_specs(batch).items():
        if isinstance(value := getattr(batch, name), Batch):
            changes[name] = _from_now(value, model, contract)
        elif spec.time:
            changes[name] = jnp.maximum(value, spec.domain.low)
    return unchecked_replace(batch, **changes)


def _gone(start: Array, end: Any) -> Array:
    return jnp.minimum(end, 0) - jnp.minimum(start, 0)


def _mean(weight: Array, value: Array, more: Array, other: Array) -> Array:
    total = weight + more
    return jnp.where(
        more > 0, (weight * value + more * other) / jnp.where(more > 0, total, 1), value
    )


@functools.singledispatch
def _with_past(batch: Any, model: Any, contract: Any) -> Any:
    """With what has happened before time 0 entered as known."""
    return batch


@_with_past.register
def _interest(leg: FloatingLeg, model: Any, contract: Any) -> Any:
    short_rate = model.projecting()._zero_rate(jnp.zeros(()))
    earned = leg.balances * jnp.expm1(short_rate[..., None] * _gone(leg.starts, leg.ends))
    return unchecked_replace(leg, known=leg.known + earned, balances=leg.balances + earned)


def _unrun(periods: Periods) -> Array:
    length = periods.ends - periods.starts
    return periods.ahead * (
        1 - _gone(periods.starts, periods.ends) / jnp.where(length > 0, length, 1)
    )


@_with_past.register
def _fixings(periods: Periods, model: Any, contract: Any) -> Any:
    if periods.in_arrears:
        return unchecked_replace(_interest(periods, model, contract), ahead=_unrun(periods))
    return unchecked_replace(
        periods, ends=periods.ends - jnp.minimum(periods.starts, 0)
    )  # Set now.


@_with_past.register
def _days_in_range(note: RangeNote, model: Any, contract: Any) -> Any:
    periods, ahead = note.periods, _unrun(note.periods)
    length = (periods.ends - periods.starts).sum(-1)
    growth = jnp.expm1(model.projecting()._zero_rate(note.tenor) * note.tenor)
    index = growth / note.tenor * length / jnp.maximum(periods.ahead.sum(-1), 1e-9)
    earned = note.coupon * ((note.low < index) & (index < note.high))
    run, more = (periods.accruals - periods.ahead).sum(-1), (periods.ahead - ahead).sum(-1)
    periods = unchecked_replace(periods, ahead=ahead, starts=jnp.maximum(periods.starts, 0))
    return unchecked_replace(note, periods=periods, current=_mean(run, note.current, more, earned))


@_with_past.register
def _average(average: ContinuousAverage, model: Any, contract: Any) -> Any:
    gone = _gone(average.start, contract.expiry)
    past = _mean(average.elapsed, average.past_average, gone, model.spot)
    if contract.is_geometric:
        known = jnp.log(jnp.where(average.elapsed > 0, average.past_average, 1))
        logs = _mean(average.elapsed, known, gone, jnp.log(model.spot))
        past = jnp.where(gone > 0, jnp.exp(logs), past)
    return unchecked_replace(average, elapsed=average.elapsed + gone, past_average=past)


@_with_past.register
def _variance(swap: VarianceSwap, model: Any, contract: Any) -> Any:
    gone = _gone(swap.start, contract.expiry)
    realised = jnp.sqrt(_mean(swap.elapsed, swap.realised_vol**2, gone, jnp.zeros(())))
    return unchecked_replace(swap, elapsed=swap.elapsed + gone, realised_vol=realised)
