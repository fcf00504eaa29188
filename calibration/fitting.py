"""Fit any model to the prices or implied vols of any instrument."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax import Array

from calibration.least_squares import descend, levenberg_marquardt
from calibration.parameters import Bounds, Fixed, choose_parameters
from calibration.problem import Problem, lay_out
from calibration.quotes import one_kind, rmse, too_few, weights_for
from calibration.result import Fit, M
from jaxfin.core.arrays import Floats, common_shape, is_traced, require
from jaxfin.instruments.base import Instrument
from jaxfin.instruments.options import European
from jaxfin.methods.base import Method
from jaxfin.pricing.choice import choose

_SEARCH, _SEARCH_STEPS, _STARTS, _FINALISTS = optax.adam(0.15), 25, 16, 4


def fit(
    model: M | type[M],
    instrument: Instrument,
    *,
    prices: Any = None,
    vols: Any = None,
    weights: Any = None,
    fixed: Fixed = (),
    free: Iterable[str] = (),
    bounds: Bounds | None = None,
    method: Method | None = None,
    optimizer: optax.GradientTransformation | None = None,
    starts: int | None = None,
    steps: int | None = None,
) -> Fit[M]:
    """The parameters with the least weighted squared error on `prices` or on `vols`.

    Args:
        model: A model, whose values are the first guess, or a class, to start with none.
        instrument: The batch of contracts that is quoted.
        prices: A price for each contract.
        vols: A Black-Scholes implied vol for each contract, in place of prices.
        weights: What each squared error is multiplied by. A quote of weight 0 is ignored.
        fixed: Fields to leave alone: their names, or a mapping to their values. The spot, rates
            and dividends are always left alone unless they are named in `free`.
        free: Fields to fit although they are normally given.
        bounds: `{name: (low, high)}`, within the field's own bounds; None leaves an end as it is.
        method: The pricing method, if not the best for the pair.
        optimizer: An optax optimiser, which then runs alone from the first guess. By default
            Levenberg-Marquardt runs from the guess. Unless it ends cleanly, on a model known to
            have a single minimum, Adam then explores from scattered starts and
            Levenberg-Marquardt finishes the best of them.
        starts: How many scattered starts to explore, needed or not; 0 keeps the fit local.
        steps: The limit on each run: 200 by default, or 5,000 with an `optimizer`.

    >>> import calibration, jaxfin as jf
    >>> calls = jf.European(strike=[95, 100, 105], expiry=1, is_call=True)
    >>> quotes = jf.price(calls, jf.BlackScholes(spot=100, vol=0.25))
    >>> calibration.fit(jf.BlackScholes, calls, prices=quotes, fixed={"spot": 100}).model
    BlackScholes(spot=100, vol=0.25, rate=0, dividend=0)
    """
    if is_traced(model, instrument):
        raise ValueError(
            "the model or the instrument is traced: a fit cannot run under jit or grad"
        )
    kind, quotes = one_kind(prices=prices, vols=vols)
    guess, parameters = choose_parameters(model, fixed, free, bounds or {})
    _, method = choose(instrument, guess, method)
    shape = common_shape({"instrument": instrument.shape, "model": guess.shape, kind: quotes.shape})
    if quotes.ndim and quotes.size != math.prod(shape):  # A column against a row, for example.
        raise ValueError(f"{kind} have shape {quotes.shape}, but the batch has shape {shape}")
    quotes = np.broadcast_to(quotes, shape)
    weights = weights_for(quotes, weights)
    _check_quotes(kind, quotes, weights == 0, instrument)
    if (count := np.count_nonzero(weights)) < (size := len(parameters.box.low)):
        raise too_few(type(guess).__name__, size, count)

    problem, index = lay_out(guess, instrument, method, parameters, quotes, weights, kind == "vols")
    limit = steps if steps is not None else 200 if optimizer is None else 5000
    best = _minimise(problem, parameters.guess(guess), optimizer, starts, limit)
    if not np.isfinite(best.loss):
        raise ValueError(f"{type(guess).__name__} gave no finite {kind} from any starting point")

    factors = problem.factors.ravel()
    residuals = np.full(quotes.shape, np.nan)
    residuals.flat[index[factors > 0]] = best.residuals[factors > 0] / factors[factors > 0]
    model = guess.replace(**parameters.split(best.values))
    return Fit(model, float(rmse(residuals, weights)), bool(best.converged), residuals)


def _check_quotes(kind: str, quotes: Floats, ignored: Any, instrument: Instrument) -> None:
    require(kind, quotes, ignored | np.isfinite(quotes), "finite (or of weight 0)")
    if kind == "vols":
        if not isinstance(instrument, European):
            raise ValueError(
                f"a {type(instrument).__name__} has no European implied vol: fit its prices"
            )
        require("vols", quotes, ignored | (quotes > 0), "above 0")
        require("vols", quotes, ignored | (quotes < 10), "decimals (0.2 for 20%), below 10")
        for name in ("expiry", "strike"):
            values = np.asarray(getattr(instrument, name))
            require(name, values, ignored | (values > 0), "above 0 for an implied vol")


class _Outcome(NamedTuple):
    z: Any
    values: Any
    residuals: Any
    loss: Any
    converged: Any


def _minimise(
    problem: Problem,
    guess: Floats,
    optimizer: optax.GradientTransformation | None,
    starts: int | None,
    steps: int,
) -> _Outcome:
    def run(start: Floats, optimizer: Any, steps: int) -> _Outcome:
        outcome: _Outcome = jax.device_get(_run(problem, start, optimizer, steps))
        return outcome

    best = run(guess, optimizer, steps)
    if starts is None:
        starts = 0 if optimizer is not None or _is_final(best, problem) else _STARTS
    explored = [run(z, _SEARCH, _SEARCH_STEPS) for z in problem.parameters.scattered(starts)]
    finalists = sorted(explored, key=lambda outcome: outcome.loss)[: max(_FINALISTS, starts // 4)]
    for outcome in (run(finalist.z, optimizer, steps) for finalist in finalists):
        # Between two visits to one minimum, keep the one that converged, or else the first.
        margin = 1e-6 * (int(outcome.converged) - 0.5 - int(best.converged))
        best = outcome if outcome.loss < best.loss * (1 + margin) else best
    return best


def _is_final(outcome: _Outcome, problem: Problem) -> bool:
    """Whether nothing better can exist: the fit is exact, or at the model's only minimum.

    A false minimum of such a model lies on a bound or far out, where a parameter stops mattering.
    """
    low, high = np.sort(
        [problem.parameters.box.coordinates(x) for x in problem.parameters.typical], 0
    )
    ordinary = np.all((outcome.z > low - 3) & (outcome.z < high + 3))
    return bool(
        outcome.converged and (outcome.loss < 1e-20 or (problem.model.single_minimum and ordinary))
    )


@partial(jax.jit, static_argnums=2)
def _run(
    problem: Problem, start: Array, optimizer: optax.GradientTransformation | None, steps: Array
) -> _Outcome:
    box = problem.parameters.box
    if optimizer is None:
        point = levenberg_marquardt(problem.residuals, box, start, steps)
    else:
        point = descend(problem.residuals, box, start, steps, optimizer)
    return _Outcome(point.z, box.values(point.z), point.residuals, point.loss, point.converged())
