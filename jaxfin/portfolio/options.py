"""The types of option in a book."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxfin.dates.days import DAY, years_between
from jaxfin.dates.schedules import OBSERVATIONS, observation_dates
from jaxfin.instruments.asians import (
    Asian,
    Average,
    ContinuousAverage,
    DiscreteAverage,
    FloatingAsian,
    FloatingGeometricAsian,
    GeometricAsian,
)
from jaxfin.instruments.barriers import Barrier, DiscreteBarrier, FloatingLookback, Lookback
from jaxfin.instruments.base import Instrument
from jaxfin.instruments.flows import packed
from jaxfin.instruments.options import American, Bermudan, Compound, European, Perpetual
from jaxfin.instruments.payoffs import AssetDigital, Digital, Exchange, Gap, Power, Spread
from jaxfin.instruments.variance import VarianceSwap
from jaxfin.portfolio.terms import Kind, Terms

_OBSERVED = "frequency", "calendar"


def is_call(terms: Terms, name: str = "call_put") -> Any:
    return terms.one_of(name, ["call", "put"]) == "call"


def _expiry(terms: Terms) -> Any:
    return years_between(terms.date, terms.end("expiry"))


def _option(terms: Terms) -> tuple[Any, Any, Any]:
    strike, expiry, side = terms.get("strike"), _expiry(terms), is_call(terms)
    terms.fail(strike < 0, "strike must be at least 0, got {}", strike)
    return strike, expiry, side


def _plain(kind: Callable[..., Instrument], *columns: str) -> Kind:
    """An option with a strike, an expiry and a side, and then these columns."""

    def resolve(terms: Terms) -> Instrument:
        terms.refuse("frequency")
        return kind(*_option(terms), *map(terms.get, columns))

    return Kind(resolve, takes=columns)


def _observations(terms: Terms, start: Any) -> tuple[Any, Any, Any]:
    """The times to come, which of them are not padding, and how many dates have passed."""
    frequency, end = terms.one_of("frequency", OBSERVATIONS), terms.end("expiry")
    terms.fail(start >= end, "start must be before the expiry, got {}", start)
    if not terms.sound().all():
        raise ValueError("the dates cannot be laid out")
    dates, used = observation_dates(
        start, end, int(frequency[0]), terms.shared("calendar", "weekends")
    )
    times, weights = packed(used & (dates >= terms.date), years_between(terms.date, dates), 1.0)
    return (
        np.where(weights > 0, times, _expiry(terms)[:, None]),
        weights,
        (used & (dates < terms.date)).sum(-1),
    )


def _times(terms: Terms) -> Any:
    return _observations(terms, terms.get("start", terms.date - DAY))[0]


def _barrier(terms: Terms) -> Instrument:
    style = terms.one_of("barrier_type", ["up_in", "up_out", "down_in", "down_out"]).astype(str)
    contract = (
        *_option(terms),
        terms.get("barrier"),
        np.char.startswith(style, "up"),
        np.char.endswith(style, "in"),
    )
    state = terms.get("rebate", 0.0), terms.one_of("knocked", ["yes", "no"], default="no") == "yes"
    if terms.has("frequency").any():
        return DiscreteBarrier(*contract, _times(terms), *state)
    start = terms.get("start", terms.date)
    terms.fail(start > terms.date, "a barrier that is first watched on {} needs a frequency", start)
    return Barrier(*contract, *state)


def _average(terms: Terms) -> Average:
    start, past = terms.get("start"), terms.get("past_average", 0.0)
    terms.fail(start > terms.end("expiry"), "start must not be after the expiry, got {}", start)
    if terms.has("frequency").any():
        times, weights, gone = _observations(terms, start)
        build: Callable[[], Average] = partial(DiscreteAverage, times, gone, past, weights)
    else:
        wait = years_between(terms.date, start)
        gone = np.maximum(-wait, 0)
        build = partial(ContinuousAverage, np.maximum(wait, 0), gone, past)
    terms.fail((gone > 0) & (past == 0), "past_average is missing, and the averaging has begun")
    terms.fail(
        (gone == 0) & (past != 0), "past_average must be blank until the averaging has begun"
    )
    return build()


def _floating(terms: Terms) -> tuple[Any, Any]:
    terms.refuse("strike")
    return _expiry(terms), is_call(terms)


def _asian(kind: Callable[..., Instrument], leading: Callable[[Terms], tuple[Any, ...]]) -> Kind:
    return Kind(lambda terms: kind(*leading(terms), _average(terms)), _OBSERVED, ("past_average",))


def _floating_lookback(terms: Terms) -> Instrument:
    terms.refuse("frequency")
    return FloatingLookback(*_floating(terms), terms.get("extreme"))


def _perpetual(terms: Terms) -> Instrument:
    terms.refuse("expiry", "maturity", "frequency")
    return Perpetual(terms.get("strike"), is_call(terms))


def _compound(terms: Terms) -> Instrument:
    expiry = years_between(terms.date, terms.end("underlying_expiry", either=False))
    inner = European(terms.get("underlying_strike"), expiry, is_call(terms, "underlying_call_put"))
    return Compound(*_option(terms), inner)


def _exchange(terms: Terms) -> Instrument:
    terms.refuse("strike", "call_put")
    return Exchange(_expiry(terms), terms.get("ratio", 1.0))


def _variance_swap(terms: Terms) -> Instrument:
    terms.refuse("call_put", "frequency")
    strike, wait = terms.get("strike"), years_between(terms.date, terms.get("start"))
    terms.fail(strike >= 5, "strike is a vol as a decimal (0.2, not 20), got {}", strike)
    realised = terms.get("realised_vol", np.where(wait < 0, np.nan, 0))
    terms.fail(realised >= 5, "realised_vol is a decimal (0.2, not 20), got {}", realised)
    return VarianceSwap(strike, _expiry(terms), np.maximum(wait, 0), np.maximum(-wait, 0), realised)


OPTIONS = {
    "european": _plain(European),
    "american": _plain(American),
    "bermudan": Kind(lambda terms: Bermudan(*_option(terms), _times(terms)), _OBSERVED),
    "perpetual": Kind(_perpetual),
    "digital": _plain(Digital),
    "asset_digital": _plain(AssetDigital),
    "gap": _plain(Gap, "trigger"),
    "power": _plain(Power, "exponent"),
    "barrier": Kind(_barrier, _OBSERVED, ("barrier", "barrier_type", "rebate", "knocked")),
    "lookback": _plain(Lookback, "extreme"),
    "floating_lookback": Kind(_floating_lookback, takes=("extreme",)),
    "asian": _asian(Asian, _option),
    "geometric_asian": _asian(GeometricAsian, _option),
    "floating_asian": _asian(FloatingAsian, _floating),
    "floating_geometric_asian": _asian(FloatingGeometricAsian, _floating),
    "compound": Kind(
        _compound, takes=("underlying_strike", "underlying_expiry", "underlying_call_put")
    ),
    "variance_swap": Kind(_variance_swap, takes=("realised_vol",)),
    "exchange": Kind(_exchange, takes=("ratio",)),
    "spread": Kind(lambda terms: Spread(terms.get("strike"), _expiry(terms), is_call(terms))),
}
