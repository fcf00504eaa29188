"""From a table of rates and the flags of `fit-curve` to a fit, laid out for showing and saving."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

import calibration
import jaxfin as jf
from calibration.curves.bonds import quoted_bonds_of
from jaxfin.dates.bond_conventions import BOND_CONVENTIONS, as_bond_convention
from jaxfin.dates.days import DAY, as_date
from jaxfin.instruments.coupons import settlement_date
from jaxfin.io.cells.tidy import Tidy
from jaxfin.io.market_file import describe
from jaxfin.io.yield_table import Yields
from jaxfin.models.rates.base import RateModel

MODELS: dict[str, Any] = {
    "svensson": jf.Svensson,
    "nelson-siegel": jf.NelsonSiegel,
    "two-exponential": jf.TwoExponential,
    "flat": jf.FlatCurve,
    "bootstrap": jf.InterpolatedCurve,
    "spline": jf.SplineCurve,
    "chebyshev": jf.ChebyshevCurve,
    "polynomial": jf.PolynomialCurve,
    "kernel": jf.KernelCurve,
    "vasicek": jf.Vasicek,
    "cir": jf.CIR,
    "merton": jf.MertonRate,
    "two-factor-vasicek": jf.TwoFactorVasicek,
    "longstaff": jf.Longstaff,
    "dothan": jf.Dothan,
}


class Form(NamedTuple):
    name: str
    kind: Any
    options: dict[str, Any]

    @property
    def title(self) -> str:
        return "CIR" if self.name == "cir" else self.name.capitalize()


class CurveFit(NamedTuple):
    fit: calibration.Fit[Any]
    date: Any
    quoted: str
    rows: dict[str, Any]
    """Columns with an entry for each quote."""
    record: dict[str, Any]
    """The quotes as the market file keeps them."""
    notes: list[str]


def _rows(fit: calibration.Fit[Any], maturities: Any, quotes: Any) -> dict[str, Any]:
    curve = fit.model.projecting()
    rates = {
        "zero_rate": np.asarray(curve.zero_rate(maturities)),
        "discount": np.asarray(curve.discount(maturities)),
    }
    return {"maturity": maturities, "quote": quotes, "fitted": quotes + fit.residuals, **rates}


def _fit(
    form: Form, maturities: Any, rates: Any, quoted: str, frequency: int | str
) -> calibration.Fit[Any]:
    return calibration.fit_curve(
        form.kind, maturities, **{quoted: rates}, frequency=frequency, **form.options
    )


def _notes(table: Yields, quoted: str, frequency: int | str) -> list[str]:
    if quoted == "par_yields":
        coupons = (
            "continuous coupons" if frequency == "continuous" else f"{frequency} coupons a year"
        )
        return [*table.notes, f"par yields have {coupons} (see --frequency)"]
    return [*table.notes, "zero rates are continuously compounded"]


def fit_yields(
    form: Form, table: Yields, date: str | None, kind: str | None, frequency: int | str
) -> CurveFit:
    day, maturities, rates, quoted = table.curve(date, kind)
    fit = _fit(form, maturities, rates, quoted, frequency)
    record = {"kind": quoted, "maturity": maturities, "rate": rates, "options": form.options} | (
        {"frequency": frequency} if quoted == "par_yields" else {}
    )
    notes = _notes(table, quoted, frequency) + (
        fit.warnings if isinstance(fit.model, RateModel) else []
    )
    return CurveFit(fit, day, quoted, _rows(fit, maturities, rates), record, notes)


def fit_swaps(
    form: Form, table: Tidy, date: str | None, convention: str, discounting: Any
) -> CurveFit:
    if date is None:
        raise ValueError(f"{table.source}: swaps are dated from the day of the quotes: pass --date")
    today, frame, notes = as_date("--date", date), table.frame, list(table.notes)
    instruments = calibration.quoted_instruments(frame, today, convention)
    labels = [
        f"{table.source}, line {row.line}: the {row.tenor} quote" for row in frame.itertuples()
    ]
    own = form.name == "bootstrap"
    if own and form.options.keys() - {"interpolation"}:
        raise ValueError("a bootstrap has no --degree")
    fit = calibration.bootstrap(
        instruments, discounting=discounting, labels=labels, **(form.options if own else {})
    )
    maturities, rates = np.concatenate([i.last_time() for i in instruments]), frame.rate.to_numpy()
    if not own:
        notes.append(
            "the curve is fitted to the bootstrapped zero rates; the errors are those of its par "
            "rates"
        )
        smooth = _fit(form, maturities, fit.model.zero_rate(maturities), "zero_rates", 1)
        errors = np.concatenate([jf.par_quote(i, smooth.model) for i in instruments]) - rates
        fit = dataclasses.replace(smooth, rmse=float(np.sqrt(np.mean(errors**2))), residuals=errors)
    dated = {"tenor": frame.tenor, "date": today + np.rint(maturities * 365).astype(int) * DAY}
    record = {
        "kind": "swap_quotes",
        "convention": convention.lower(),
        "smoothed": not own,
        "options": form.options,
        **{column: frame[column] for column in ("type", "tenor", "rate")},
    }
    return CurveFit(fit, today, "swap_quotes", dated | _rows(fit, maturities, rates), record, notes)


def fit_bond_prices(
    form: Form, table: Tidy, today: np.datetime64, convention: str | None
) -> CurveFit:
    if convention is None:
        raise ValueError(
            f"{table.source}: for the prices of bonds, pass --convention with one of "
            f"{', '.join(BOND_CONVENTIONS)}"
        )
    frame = table.frame
    market = as_bond_convention(convention)
    settles = settlement_date(today, market.settlement, market.calendar)
    for row in frame[frame.maturity <= settles].itertuples():
        raise ValueError(
            f"{table.source}, line {row.line}: it matures by its settlement, on {settles}"
        )
    bonds, prices = quoted_bonds_of(frame, today, convention), frame.clean_price.to_numpy()
    fit = calibration.fit_bonds(form.kind, bonds, prices, **form.options)
    rows = _rows(fit, np.max(bonds.times, -1), np.asarray(jf.bond_yield(bonds, prices)))
    record = {"kind": "bond_prices", "bonds": convention, "options": form.options}
    record |= {name: frame[name] for name in frame.columns if name != "line"}
    notes = [*table.notes, "the quotes and their errors are shown as yields"]
    return CurveFit(fit, today, "bond_prices", {"date": frame.maturity} | rows, record, notes)


def fit_history(
    form: Form, table: Yields, kind: str | None, frequency: int | str
) -> tuple[dict[str, Any], list[str]]:
    """Columns with an entry for each day: the date, the parameters, rmse and converged."""
    days, maturities, rates, quoted = table.curves(kind)
    if np.isnat(days).any():
        raise ValueError(f"{table.source}: it has no dates, so it is not a history")
    history: dict[str, Any] = {}
    converged, errors = np.zeros(len(days), bool), np.full(len(days), np.nan)
    # A curve on nodes has one for each quote, so days that quote the same tenors go together.
    patterns = ~np.isnan(rates) | (getattr(form.kind, "decay_times", ()) is not None)
    for pattern in np.unique(patterns, axis=0)[::-1]:
        rows = (patterns == pattern).all(1)
        fit = _fit(form, maturities[pattern], rates[rows][:, pattern], quoted, frequency)
        converged[rows], errors[rows] = fit.converged, fit.rmse
        for name, values in _columns(describe(fit.model)["parameters"]).items():
            history.setdefault(name, np.full(len(days), np.nan))[rows] = values
    return {"date": days, **history, "rmse": errors, "converged": converged}, _notes(
        table, quoted, frequency
    )


def _columns(parameters: dict[str, Any]) -> dict[str, Any]:
    """A column for each number of a batch of curves. Those at nodes are named by their times."""
    columns = {}
    for name, values in parameters.items():
        if np.ndim(values) == 1:
            columns[name] = values
        elif np.ndim(values) == 2 and name != "times":
            places = parameters["times"][0] if "times" in parameters else range(len(values[0]))
            columns |= {
                f"{name}_{place:.6g}": x
                for place, x in zip(places, np.transpose(values), strict=True)
            }
    return columns
