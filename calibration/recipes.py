"""Carry a gradient in a saved model back to the quotes of its fit, which its record holds."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from calibration.bootstrapping import bootstrap
from calibration.chains import chain_method
from calibration.credit import bootstrap_credit
from calibration.curve_quotes import quoting
from calibration.curves import fit_curve
from calibration.decay_curves import decay_response
from calibration.fitting import packed, pose
from calibration.problem import Problem
from calibration.rate_models import quoted_bonds
from calibration.response import STALE, Response
from calibration.search import half_squares
from calibration.smoothers import SMOOTHERS
from calibration.swap_quotes import quoted_instruments, quoted_swaptions
from jaxfin.core.arrays import Floats
from jaxfin.core.batch import own_specs, unchecked_replace
from jaxfin.core.devices import slack
from jaxfin.curves.base import Curve
from jaxfin.curves.dual import DualCurve
from jaxfin.instruments.credit import CDS
from jaxfin.instruments.options import European
from jaxfin.models.surfaces.dynamics import LocalVol
from jaxfin.portfolio.families import alone
from jaxfin.portfolio.sensitivities import no_gradient
from jaxfin.pricing.rate_quotes import at_the_money

Record = Mapping[str, Any]
_BUMP = 1e-6


class Quotes(NamedTuple):
    kind: str
    labels: list[str]
    values: Floats


class Recipe(NamedTuple):
    quotes: list[Quotes]
    settled: frozenset[str]
    """The model's fields that the quotes decide. Any others are inputs of their own."""
    pull: Callable[[Any], tuple[list[Floats], Any]]
    """From a gradient in the model, to those in the quotes and, with them held, in the model."""


def recipe(model: Any, record: Record, date: Any) -> Recipe | None:
    """None for a model that was not fitted to quotes."""
    make = _MAKERS.get(record.get("kind", ""))
    return None if make is None else make(model, record, date)


def _tenor(years: float) -> str:
    return f"{12 * years:.3g}M" if years < 0.99 else f"{years:.4g}Y"


def _flat(model: Any) -> Floats:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(model)], dtype=float)


def _require_same(refitted: Any, saved: Any) -> None:
    if _flat(refitted).shape != _flat(saved).shape or not np.allclose(
        _flat(refitted), _flat(saved), max(1e-7, 100 * slack(0)), slack(1e-10)
    ):
        raise ValueError(STALE)


def _like(gradient: Any, model: Any) -> Any:
    return jax.tree.map(lambda x, like: np.asarray(x, like.dtype), gradient, model)


def _as_posed(problem: Problem) -> Problem:
    return problem


def _at_the_money(problem: Any) -> Any:
    return dataclasses.replace(
        problem, instrument=at_the_money(problem.instrument, problem.model.curve)
    )


@partial(jax.jit, static_argnums=1)
def _response(problem: Problem, prepare: Callable[[Problem], Problem]) -> Response:
    """The inputs are the quotes, and then the model's numbers."""
    parameters, (x, unravel) = problem.parameters, ravel_pytree((problem.quotes, problem.model))

    def posed(x: Array) -> Problem:
        quotes, model = unravel(x)
        return prepare(dataclasses.replace(problem, quotes=quotes, model=model))

    def values(z: Array, x: Array) -> Array:
        return parameters.join(parameters.into(unravel(x)[1], parameters.box.values(z)))

    return Response.at(
        lambda z, x: half_squares(z, posed(x)),
        values,
        parameters.guess(problem.model, margin=1e-14),
        x,
    )


def _by_least_squares(
    model: Any,
    free: Any,
    quotes: Quotes,
    instrument: Any,
    kind: str,
    prepare: Any = _as_posed,
    **options: Any,
) -> Recipe:
    """Padded as in a book, so that the fits of many underlyings share their compiled code."""
    family, fixed = alone(model), [name for name in own_specs(model) if name not in free]
    options[kind] = quotes.values
    problem = pose(family.stacked[0], instrument, fixed=fixed, free=free, **options)
    tiles, problem = packed(problem)
    by_quote, by_field = np.split(_response(problem, prepare).jacobian(), [problem.quotes.size], 1)
    if tiles is not None:
        cells, by_quote = (
            by_quote[:, tiles.used.ravel()],
            np.zeros((len(by_quote), len(quotes.labels))),
        )
        by_quote[:, tiles.items[tiles.used]] = cells

    def pull(gradient: Any) -> tuple[list[Floats], Any]:
        slopes = _flat([getattr(gradient, name) for name in problem.parameters.names])
        return [slopes @ by_quote], jax.tree.map(
            np.add, gradient, family.gradient(0, slopes @ by_field)
        )

    return Recipe([quotes], frozenset(free), pull)


def _chain(model: Any, record: Record, date: Any) -> Recipe:
    if isinstance(model, LocalVol):
        return _beneath_local_vol(model, _chain(model.surface, record, date))
    options = European(record["strike"], record["expiry"], record["is_call"])
    days = date + np.rint(365 * options.expiry).astype("timedelta64[D]")
    sides = np.where(options.is_call, "call", "put")
    labels = [
        f"{day} {strike:g} {side}"
        for day, strike, side in zip(days, options.strike, sides, strict=True)
    ]
    settings = {
        name: record[name]
        for name in ("weights", "bounds", "feller", "robust", "pull")
        if name in record
    }
    if "prior" in record:
        settings["prior"] = model.replace(**record["prior"])
    quotes = Quotes("vol", labels, np.array(record["vol"]))
    return _by_least_squares(
        model, record["free"], quotes, options, "vols", method=chain_method(type(model)), **settings
    )


def _beneath_local_vol(model: LocalVol, inner: Recipe) -> Recipe:
    """The surface is marked at the model's own spot and rates."""

    def pull(gradient: Any) -> tuple[list[Floats], Any]:
        by_quote, marks = inner.pull(gradient.surface)
        names = "spot", "rate", "dividend"
        sums = {
            name: jax.tree.map(np.add, getattr(gradient, name), getattr(marks, name))
            for name in names
        }
        return by_quote, unchecked_replace(gradient, surface=no_gradient(marks), **sums)

    return Recipe(inner.quotes, frozenset({"surface"}), pull)


def _yields(model: Any, record: Record, date: Any) -> Recipe:
    kind, maturities, frequency = (
        record["kind"],
        np.array(record["maturity"]),
        record.get("frequency", 2),
    )
    quotes = Quotes(kind.removesuffix("s"), list(map(_tenor, maturities)), np.array(record["rate"]))
    if not isinstance(model, Curve):
        free = [name for name in own_specs(model) if name not in model.given]
        return _by_least_squares(
            model, free, quotes, quoted_bonds(maturities, kind, frequency), kind
        )

    def refit(rates: Any) -> Any:
        return fit_curve(
            type(model),
            maturities,
            frequency=frequency,
            **{kind: rates},
            **record.get("options", {}),
        ).model

    if type(model) in SMOOTHERS:
        # These are fitted on the host, so their own small Jacobian is by central differences.
        _require_same(refit(quotes.values), model)
        bumps = _BUMP * np.eye(len(maturities))
        up, down = (np.array([_flat(refit(quotes.values + w * x)) for x in bumps]) for w in (1, -1))
        jacobian = (up - down).T / (2 * _BUMP)
    else:
        jacobian = decay_response(
            model, quoting(kind, maturities, frequency)[0], quotes.values
        ).jacobian()
    return Recipe(
        [quotes],
        frozenset(own_specs(model)),
        lambda slopes: ([_flat(slopes) @ jacobian], no_gradient(model)),
    )


def _bootstrapped(curve: Any, instruments: list[Any], quotes: Quotes) -> Recipe:
    ends = np.cumsum([len(x.rate) for x in instruments])[:-1]

    def refit(rates: list[Any], discounting: Any) -> Any:
        moved = [
            unchecked_replace(x, rate=rate) for x, rate in zip(instruments, rates, strict=True)
        ]
        return bootstrap(
            moved, discounting=discounting, interpolation=curve.projecting().interpolation
        ).model

    is_dual = isinstance(curve, DualCurve)
    found, pull_back = jax.vjp(
        refit, np.split(quotes.values, ends), curve.discounting if is_dual else None
    )
    _require_same(found, curve)

    def pull(gradient: Any) -> tuple[list[Floats], Any]:
        by_rate, by_curve = jax.device_get(pull_back(_like(gradient, found)))
        return [np.concatenate(by_rate)], unchecked_replace(
            no_gradient(curve), discounting=by_curve
        )

    return Recipe([quotes], frozenset(["projection"] if is_dual else own_specs(curve)), pull)


def _swaps(model: Any, record: Record, date: Any) -> Recipe:
    instruments = quoted_instruments(record, date, record["convention"])
    labels = [
        f"{tenor} {kind}" for tenor, kind in zip(record["tenor"], record["type"], strict=True)
    ]
    quotes = Quotes("swap_rate", labels, np.array(record["rate"]))
    if not record.get("smoothed"):
        return _bootstrapped(model, instruments, quotes)
    stripped: Any = bootstrap(instruments).model
    first = _bootstrapped(stripped, instruments, quotes)
    second = _yields(
        model,
        {**record, "kind": "zero_rates", "maturity": stripped.times, "rate": stripped.rates},
        date,
    )

    def pull(gradient: Any) -> tuple[list[Floats], Any]:
        (by_node,), rest = second.pull(gradient)
        return first.pull(unchecked_replace(no_gradient(stripped), rates=by_node))[0], rest

    return Recipe([quotes], second.settled, pull)


def _swaptions(model: Any, record: Record, date: Any) -> Recipe:
    options = quoted_swaptions(record, date, record["convention"])
    labels = [
        f"{_tenor(a)} into {_tenor(b)}"
        for a, b in zip(record["expiry"], record["tenor"], strict=True)
    ]
    quotes = Quotes(record["quoted"].removesuffix("s"), labels, np.array(record["vol"]))
    fitted = _by_least_squares(
        model, record["free"], quotes, options, record["quoted"], _at_the_money
    )
    if "curve_quotes" not in record:
        return fitted
    curve = _swaps(model.curve, record["curve_quotes"], date)

    def pull(gradient: Any) -> tuple[list[Floats], Any]:
        by_vol, rest = fitted.pull(gradient)
        return by_vol + curve.pull(rest.curve)[0], rest

    return Recipe(fitted.quotes + curve.quotes, fitted.settled | {"curve"}, pull)


def _default_swaps(model: Any, record: Record, date: Any) -> Recipe:
    swaps = CDS.from_tenors(date, record["tenor"], record["spread"], upfront=record["upfront"])
    name = "upfront" if np.any(swaps.upfront) else "spread"
    quotes = Quotes(f"cds_{name}", list(record["tenor"]), np.array(record[name]))

    def refit(levels: Any, model: Any) -> Any:
        moved = unchecked_replace(swaps, **{name: levels})
        return bootstrap_credit(
            moved, rate=model.rate, recovery=model.recovery, recovery_of=model.recovery_of
        ).model

    found, pull_back = jax.vjp(refit, quotes.values, model)
    _require_same(found, model)

    def pull(gradient: Any) -> tuple[list[Floats], Any]:
        by_quote, rest = jax.device_get(pull_back(_like(gradient, found)))
        return [by_quote], rest

    return Recipe([quotes], frozenset({"hazard"}), pull)


_MAKERS: dict[str, Callable[[Any, Record, Any], Recipe]] = {
    "vols": _chain,
    "zero_rates": _yields,
    "par_yields": _yields,
    "swap_quotes": _swaps,
    "swaption_vols": _swaptions,
    "cds_quotes": _default_swaps,
}
