"""Carry a gradient in a saved model back to the quotes of its fit, which its record holds."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from calibration.bootstrapping import bootstrap
from calibration.chains import chain_method
from calibration.curves import fit_curve
from calibration.fitting import at_optimum, pose
from calibration.rate_models import quoted_bonds
from calibration.smoothers import SMOOTHERS
from calibration.swap_quotes import quoted_instruments, quoted_swaptions
from jaxfin.core.arrays import Floats
from jaxfin.core.batch import own_specs, specs, unchecked_replace
from jaxfin.curves.base import Curve
from jaxfin.curves.dual import DualCurve
from jaxfin.curves.interpolated import InterpolatedCurve
from jaxfin.instruments.options import European
from jaxfin.models.surfaces.dynamics import LocalVol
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


def _through(refit: Callable[[Any, Any], Any], model: Any, quotes: Quotes, settled: Any) -> Recipe:
    """`refit(quotes, model)` is the model again, as a function that can be differentiated."""
    numbers, flags = eqx.partition(model, eqx.is_inexact_array)

    @jax.jit
    def pulled(values: Any, numbers: Any, gradient: Any) -> Any:
        def leaves(values: Any, numbers: Any) -> Any:
            return jax.tree.leaves(
                eqx.filter(refit(values, eqx.combine(numbers, flags)), eqx.is_inexact_array)
            )

        found, pull_back = jax.vjp(leaves, values, numbers)
        return found, pull_back(gradient)

    def pull(gradient: Any) -> tuple[list[Floats], Any]:
        own = jax.tree.map(
            lambda x, slope: None if x is None else slope,
            numbers,
            gradient,
            is_leaf=lambda x: x is None,
        )
        found, (by_quote, by_field) = jax.device_get(
            pulled(quotes.values, numbers, jax.tree.leaves(own))
        )
        _require_same(found, numbers, by_quote)
        return [by_quote], eqx.combine(by_field, no_gradient(flags))

    return Recipe([quotes], frozenset(settled), pull)


def _require_same(refitted: Any, saved: Any, slopes: Any = 0.0) -> None:
    pairs = zip(jax.tree.leaves(refitted), jax.tree.leaves(saved), strict=True)
    if not np.isfinite(slopes).all() or not all(np.allclose(a, b, 1e-4, 1e-7) for a, b in pairs):
        raise ValueError(
            "it is not the best fit to the quotes saved with it: it did not converge, or it or a "
            "curve "
            'beneath it has been changed. Fit it again, or take out its "fit"'
        )


def _by_least_squares(
    model: Any, free: Any, quotes: Quotes, instrument: Any, kind: str, **options: Any
) -> Recipe:
    fixed = [name for name in own_specs(model) if name not in free]

    def refit(values: Any, model: Any) -> Any:
        quoted = instrument(model) if callable(instrument) else instrument
        return at_optimum(pose(model, quoted, fixed=fixed, free=free, **{kind: values}, **options))

    return _through(refit, model, quotes, free)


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

    def refit(rates: Any, _: Any) -> Any:
        return fit_curve(
            type(model),
            maturities,
            frequency=frequency,
            **{kind: rates},
            **record.get("options", {}),
        ).model

    if type(model) not in SMOOTHERS:
        return _through(refit, model, quotes, own_specs(model))
    # These few are fitted on the host, so their own small Jacobian is by central differences.
    _require_same(refit(quotes.values, None), model)
    bumps = _BUMP * np.eye(len(maturities))
    up, down = (
        np.array([_flat(refit(quotes.values + w * x, None)) for x in bumps]) for w in (1, -1)
    )
    return Recipe(
        [quotes],
        frozenset(own_specs(model)),
        lambda slopes: ([(up - down) @ _flat(slopes) / (2 * _BUMP)], no_gradient(model)),
    )


def _flat(model: Any) -> Floats:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(model)])


def _swaps(model: Any, record: Record, date: Any) -> Recipe:
    instruments: list[Any] = quoted_instruments(record, date, record["convention"])
    kinds = [kind if kind != "fra" else "FRA" for kind in record["type"]]
    quotes = Quotes(
        "swap_rate",
        [f"{t} {kind}" for t, kind in zip(record["tenor"], kinds, strict=True)],
        np.array(record["rate"]),
    )
    ends, own = np.cumsum([len(x.rate) for x in instruments]), model.projecting()
    is_smoothed = record.get("smoothed", False)

    def refit(rates: Any, model: Any) -> Any:
        moved = [
            unchecked_replace(x, rate=rates[end - len(x.rate) : end])
            for x, end in zip(instruments, ends, strict=True)
        ]
        discounting: Any = model.discounting if isinstance(model, DualCurve) else None
        return bootstrap(
            moved,
            discounting=discounting,
            interpolation="log_linear" if is_smoothed else own.interpolation,
        ).model

    if not is_smoothed:
        return _through(
            refit,
            model,
            quotes,
            ["projection"] if isinstance(model, DualCurve) else specs(InterpolatedCurve),
        )
    stripped = refit(quotes.values, None)
    first = _through(refit, stripped, quotes, ())
    nodes = {"kind": "zero_rates", "maturity": stripped.times, "rate": stripped.rates}
    second = _yields(model, {**record, **nodes}, date)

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
        model, record["free"], quotes, partial(_struck, options), record["quoted"]
    )
    if "curve_quotes" not in record:
        return fitted
    curve = _swaps(model.curve, record["curve_quotes"], date)

    def pull(gradient: Any) -> tuple[list[Floats], Any]:
        by_vol, rest = fitted.pull(gradient)
        return by_vol + curve.pull(rest.curve)[0], rest

    return Recipe(fitted.quotes + curve.quotes, fitted.settled | {"curve"}, pull)


def _struck(options: Any, model: Any) -> Any:
    return at_the_money(options, model.curve)


_MAKERS: dict[str, Callable[[Any, Record, Any], Recipe]] = {
    "vols": _chain,
    "zero_rates": _yields,
    "par_yields": _yields,
    "swap_quotes": _swaps,
    "swaption_vols": _swaptions,
}
