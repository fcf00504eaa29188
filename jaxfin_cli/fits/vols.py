"""The models of `jaxfin fit-vol`: fit each to a chain, and show how they did."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import calibration
import jaxfin as jf
from calibration.solve.many import failed
from calibration.volatility.chain_fit import is_inside
from jaxfin import io
from jaxfin.core.batch import own_specs, specs
from jaxfin.io.chains.chain import Chain
from jaxfin.io.market_file import model_name
from jaxfin.models.equity.with_dividends import without_dividends
from jaxfin_cli.output import display

_CLASSES = (
    *(jf.Heston, jf.BlackScholes, jf.Bates, jf.HestonBonds, jf.Merton, jf.Kou),
    *(jf.VarianceGamma, jf.NormalInverseGaussian, jf.CGMY),
    *(jf.GammaProcess, jf.InverseGaussianProcess, jf.PoissonProcess),
    *(jf.CEV, jf.SquareRoot, jf.BayesianBlackScholes, jf.BayesianCEV),
    *(jf.OrnsteinUhlenbeckVol, jf.GarchDiffusion, jf.HullWhiteVol, jf.UtilityVol),
    *(jf.SABR, jf.NormalSABR, jf.SVI, jf.SSVI, jf.LocalVol),
    *(jf.SplineSurface, jf.StochasticLocalVol, jf.RoughHeston, jf.CashDividends, jf.PillarSurface),
)
MODELS: dict[str, Any] = {model_name(kind): kind for kind in _CLASSES}
MODELS |= {"vg": jf.VarianceGamma, "nig": jf.NormalInverseGaussian}
MODELS |= {"surface": jf.SplineSurface, "slv": jf.StochasticLocalVol}
_BY_SPREADS: dict[str, Any] = {"fixed": {}, "feller": False, "weights": "equal", "robust": None}
_FITTED: dict[Any, Any] = {jf.LocalVol: jf.SSVI, jf.StochasticLocalVol: jf.Heston}
"""The model whose parameters are fitted, if it is another."""


class Trial(NamedTuple):
    """One model's fit. That of a model which is marked to a surface is the surface's."""

    kind: Any
    fit: Any
    model: Any
    seconds: float
    warnings: list[str]

    @property
    def parameters(self) -> dict[str, Any]:
        model = without_dividends(
            self.model if self.kind is jf.StochasticLocalVol else self.fit.model
        )
        hidden = {*model.given, *["vols"] * isinstance(model, jf.SplineSurface)} - {
            "expiries",
            "beta",
        }
        return {name: getattr(model, name) for name in own_specs(model) if name not in hidden}

    @property
    def standard_errors(self) -> dict[str, Any]:
        return {} if self.fit.uncertainty is None else dict(self.fit.standard_errors)

    def summary(self) -> dict[str, Any]:
        fit, named = self.fit, {"model": model_name(self.kind), "status": self.fit.status}
        if fit.failure:
            return named
        return named | {
            "parameters": self.parameters,
            "rmse": fit.rmse,
            "converged": fit.converged,
            "standard_errors": self.standard_errors,
            "warnings": self.warnings,
            "quotes_used": len(fit.quotes),
            "inside_spread": fit.inside_spread,
            "seconds": self.seconds,
        }


def earlier_model(path: Path, name: str) -> Any:
    models = io.read_market(path).models
    if name not in models:
        raise ValueError(
            f"{path}: it has no {name!r} to use as the prior; it has {', '.join(models)} (see "
            f"--name)"
        )
    return models[name]


def try_models(
    kinds: Sequence[Any],
    chain: Chain,
    fixed: Mapping[str, float],
    feller: bool,
    prior: tuple[Any, float] | None,
    **options: Any,
) -> list[Trial]:
    """Among several, a setting goes to the models that it suits, and one failure stops no other."""
    several, trials = len(kinds) > 1, []
    if jf.PillarSurface in kinds:
        raise ValueError("pillar-surface is fitted alone, to a table of vols by delta")
    fitted = [_FITTED.get(kind, kind) for kind in kinds]
    prior = prior and (without_dividends(prior[0]), prior[1])
    known = {name for kind in [*kinds, *fitted] for name in specs(kind)}
    if several and (unknown := fixed.keys() - known):
        raise ValueError(f"none of these models has a parameter {min(unknown)!r} to fix")
    if feller and not any(kind.has_square_root for kind in fitted):
        raise ValueError("--feller is for heston, heston-bonds and bates")
    if prior is not None and type(prior[0]) not in fitted:
        raise ValueError(
            f"the prior is a {model_name(type(prior[0]))} model, which is not being fitted"
        )
    for kind, model in zip(kinds, fitted, strict=True):
        own = {
            "fixed": {n: x for n, x in fixed.items() if n in specs(model) or not several},
            "feller": feller and model.has_square_root,
        }
        if prior is not None and type(prior[0]) is model:
            model, own = prior[0], own | {"prior": prior[0], "pull": prior[1]}
        if several and kind is jf.SplineSurface:
            own |= _BY_SPREADS
        start = time.perf_counter()
        try:
            fit, found = _fitted(kind, model, chain, options | own, fixed.get("mixing", 1.0))
        except ValueError as error:
            fit, found = failed(str(error)), None
        warnings = [*fit.warnings, *_arbitrage(fit)]
        trials.append(Trial(kind, fit, found, time.perf_counter() - start, warnings))
    if all(trial.fit.failure for trial in trials):
        raise ValueError(trials[0].fit.failure)
    return trials


def _fitted(
    kind: Any, model: Any, chain: Chain, options: dict[str, Any], mixing: float
) -> tuple[Any, Any]:
    """The fit, and the model that is saved."""
    if kind is jf.StochasticLocalVol:
        options["fixed"].pop("mixing", None)
    fit = calibration.fit_chain(model, chain, **options)
    found = without_dividends(fit.model)
    if kind is jf.LocalVol:
        found = jf.LocalVol(found)
    elif kind is jf.StochasticLocalVol:
        plain = options | _BY_SPREADS | {"prior": None, "pull": None}
        fit = calibration.fit_chain(jf.SplineSurface, chain, **plain)
        heston = found.v0, found.kappa, found.theta, found.sigma, found.rho
        found = jf.StochasticLocalVol(without_dividends(fit.model), *heston, mixing)
    return fit, fit.model.replace(model=found) if isinstance(fit.model, jf.WithDividends) else found


def _arbitrage(fit: Any) -> list[str]:
    """Only a formula for the vols can have any."""
    if not isinstance(without_dividends(fit.model), jf.SVI | jf.SABR | jf.NormalSABR):
        return []
    spans = fit.quotes.groupby("years").strike.agg(["min", "max"])
    found = jf.find_arbitrage(
        fit.model, spans.index.to_numpy(), np.linspace(spans["min"], spans["max"], 101, axis=1)
    )
    return [] if found.is_free else [f"among the quoted strikes there is {found}"]


def show_comparison(trials: Sequence[Trial]) -> None:
    def cells(trial: Trial) -> list[str]:
        fit, seconds = trial.fit, f"{trial.seconds:.1f}"
        if fit.failure:
            return ["failed", "-", "-", "-", seconds]
        inside = "-" if np.isnan(fit.inside_spread) else f"{fit.inside_spread:.0%}"
        return [fit.status, f"{100 * fit.rmse:.3f}", inside, f"{len(fit.quotes):,}", seconds]

    ranked = sorted(trials, key=lambda trial: np.nan_to_num(trial.fit.rmse, nan=np.inf))
    header = ["model", "status", "RMSE, vol points", "inside spread", "quotes", "seconds"]
    display.show_table(header, [[model_name(t.kind), *cells(t)] for t in ranked], labels=2)
    for trial in ranked[1:]:
        for remark in [trial.fit.failure] if trial.fit.failure else trial.warnings:
            display.say(f"{model_name(trial.kind)}: {remark}", "dim")


def show_parameters(trial: Trial) -> None:
    values, errors = {"spot": trial.fit.model.spot} | trial.parameters, trial.standard_errors
    single = [name for name, value in values.items() if not np.ndim(value)]
    spreads = [f"{errors[n]:.2g}" if np.isfinite(errors.get(n, np.nan)) else "-" for n in single]
    display.show_table(
        ["", *single],
        [["value", *(f"{values[n]:.6g}" for n in single)], ["standard error", *spreads]],
    )
    if "spreads" in trial.fit.settings:
        _show_expiries(trial.fit.quotes)
    elif columns := {name: value for name, value in values.items() if np.ndim(value)}:
        display.show_table(
            list(columns),
            [[f"{x:.5g}" for x in row] for row in zip(*columns.values(), strict=True)],
            labels=0,
        )


def _show_expiries(quotes: Any) -> None:
    def cells(years: float, own: Any) -> list[str]:
        own, misses = own.sort_values("strike"), own.model_vol - own.vol
        level = np.interp(own.forward.iloc[0], own.strike, own.model_vol)
        return [
            *(f"{365 * years:.1f}", f"{len(own):,}", f"{own.forward.iloc[0]:.6g}", f"{level:.2%}"),
            f"{100 * (misses**2).mean() ** 0.5:.3f}",
            f"{is_inside(own).mean():.0%}" if (own.bid < own.ask).any() else "-",
        ]

    header = ["days", "quotes", "forward", "vol there", "RMSE, vol points", "inside spread"]
    display.show_table(header, [cells(*x) for x in quotes.groupby("years")], labels=0)
