"""From a file and the flags of `fit-rates` to a fit, laid out for showing and saving."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import calibration
import jaxfin as jf
from calibration.rates.swap_quotes import quoted_swaptions
from jaxfin import io
from jaxfin.dates.days import DAY, as_date
from jaxfin.io.cells.opening import open_table
from jaxfin.io.cells.tidy import Tidy
from jaxfin.io.market_file import describe
from jaxfin.io.yield_table import Yields, continuous
from jaxfin_cli import flags
from jaxfin_cli.fits.curves import Form, fit_swaps
from jaxfin_cli.fits.days import day_of
from jaxfin_cli.fits.saving import check_save

FROM_SWAPTIONS: dict[str, Any] = {
    "hull-white": jf.HullWhite,
    "piecewise-hull-white": jf.PiecewiseHullWhite,
    "g2": jf.G2,
    "ho-lee": jf.HoLee,
    "bachelier": jf.BachelierRates,
    "black": jf.BlackRates,
}
FROM_HISTORY: dict[str, Any] = {
    "vasicek": jf.Vasicek,
    "cir": jf.CIR,
    "merton": jf.MertonRate,
    "longstaff": jf.ReflectedLongstaff,
}
_WEEKDAYS = 365.25 * 5 / 7


class RateFit(NamedTuple):
    fit: calibration.Fit[Any]
    date: Any
    headline: str
    parameters: dict[str, Any]
    errors: dict[str, Any]
    rows: dict[str, Any]
    """Columns with an entry for each quote."""
    record: dict[str, Any]
    """The quotes as the market file keeps them."""
    extra: dict[str, Any]
    notes: list[str]

    def table(self) -> list[list[str]]:
        rows = []
        for name, values in self.parameters.items():
            if name != "times":
                ends = (
                    [f" to {t:.3g} years" for t in self.parameters["times"]]
                    if np.ndim(values)
                    else [""]
                )
                columns = zip(
                    ends,
                    *np.broadcast_arrays(np.ravel(values), self.errors.get(name, np.nan)),
                    strict=True,
                )
                rows += [
                    [name + end, f"{x:.6g}", f"{e:.2g}" if e >= 0 else "-"] for end, x, e in columns
                ]
        return rows


class _Curve(NamedTuple):
    curve: Any
    date: Any
    convention: str | None
    record: dict[str, Any]
    """Where it came from: a name in the market file, or its own quotes."""
    notes: list[str]


def named_curve(given: str | None, date: Any, convention: str | None, save: Path | None) -> _Curve:
    if given is None:
        raise ValueError(
            "swaptions are priced on a curve: pass --curve with a file of swap quotes, a curve's "
            "name in the --save file, or a flat rate such as 0.04"
        )
    market = (
        io.read_market(save) if save is not None and save.exists() and save.stat().st_size else None
    )
    if market is not None and given in market.models:
        if not isinstance(curve := market.models[given], jf.Curve):
            raise ValueError(f"{save}: {given!r} is a {type(curve).__name__}, not a curve")
        index = market.index_of(given)
        if index and convention and convention.lower() != index:
            raise ValueError(
                f"leave out --convention {convention}: {given!r} is the curve of {index}"
            )
        return _Curve(curve, date or market.date, convention or index, {"curve": given}, [])
    if Path(given).exists():
        if convention is None:
            raise ValueError(f"{given}: swap quotes need --convention")
        table = open_table(given)
        swaps, date = io.read_swap_quotes(table), day_of(table, date)
        found = fit_swaps(Form("bootstrap", None, {}), swaps, date, convention, None)
        notes = [f"{given}: {note}" for note in found.notes]
        return _Curve(found.fit.model, date, convention, {"curve_quotes": found.record}, notes)
    try:
        rate = float(given)
    except ValueError:
        raise ValueError(
            f"--curve {given!r} is not a file, a number, or a name in the --save file"
        ) from None
    if not abs(rate) < 1:
        raise ValueError(f"--curve is a decimal (0.04, not 4), got {given}")
    return _Curve(rate, date, convention, {}, [])


def curve_for(
    given: str | None, date: Any, convention: str | None, name: str, save: Path | None
) -> _Curve:
    """The curve beneath a fit of options, once it is known that the fit can be dated and saved."""
    found = named_curve(given, date, convention, save)
    found = found._replace(date=found.date and as_date("--date", found.date))
    check_save(save, found.date, name)
    if save is not None and found.record.get("curve") == name:
        raise ValueError(f"--name {name} would replace the curve that the model is fitted on")
    if found.convention is None:
        found.notes.append("the swaps pay yearly, on no calendar (see --convention)")
    elif found.date is None:
        raise ValueError("options on rates are dated from the day of the quotes: pass --date")
    return found


def fit_swaptions(
    kind: Any,
    table: Tidy,
    date: Any,
    name: str,
    save: Path | None,
    *,
    curve: str | None,
    convention: str | None,
    lognormal: bool,
    fix: list[str] | None,
) -> RateFit:
    rates, date, convention, origin, notes = curve_for(curve, date, convention, name, save)
    frame, notes = table.frame, [*table.notes, *notes]
    options = jf.at_the_money(quoted_swaptions(frame, date, convention), rates)
    fixed = {"curve": rates, **flags.numbers("--fix", fix)}
    if kind is jf.PiecewiseHullWhite:
        fixed["times"] = np.unique(options.expiry)
    quoted, vols = "vols" if lognormal else "normal_vols", frame.vol.to_numpy()
    quotes: dict[str, Any] = {quoted: vols}
    fit = calibration.fit(kind, options, fixed=fixed, **quotes)
    rows = {"expiry": frame.expiry, "tenor": frame.tenor, "vol": vols}
    record: dict[str, Any] = {
        "kind": "swaption_vols",
        "quoted": quoted,
        "convention": convention and convention.lower(),
    }
    record |= {"free": list(fit.standard_errors), **origin, **rows}
    size = f"{100 * fit.rmse:.3f} vol points" if lognormal else f"{1e4 * fit.rmse:.3f} bp"
    return RateFit(
        fit,
        date,
        f"{len(vols)} swaptions{f' of {date}' if date else ''}: RMSE {size}",
        {key: x for key, x in describe(fit.model)["parameters"].items() if key != "curve"},
        fit.standard_errors,
        rows | {"model_vol": vols + fit.residuals},
        record,
        {"quotes_used": len(vols), "warnings": fit.warnings},
        [*notes, *fit.warnings],
    )


def _series(table: Yields, series: str | None, start: str | None, end: str | None) -> Any:
    frame, names = table.frame, list(dict.fromkeys(table.frame.series))
    if frame.date.isna().any():
        raise ValueError(f"{table.source}: it has no dates, so it is not a history")
    if series not in names and (series is not None or len(names) > 1):
        raise ValueError(
            f"{table.source}: pass --series with one of {', '.join(map(repr, names[:30]))}"
        )
    frame = frame[frame.series == (series or names[0])].sort_values("date")
    frame = frame if start is None else frame[frame.date >= as_date("--start", start)]
    return frame if end is None else frame[frame.date <= as_date("--date", end)]


def fit_history(
    kind: Any,
    table: Yields,
    date: str | None,
    *,
    method: str | None,
    start: str | None,
    series: str | None,
    shift: float | None,
    premium: float | None,
) -> RateFit:
    frame, notes = _series(table, series, start, date), list(table.notes)
    days, rates = frame.date.to_numpy().astype("datetime64[D]"), frame.rate.to_numpy()
    if len(days) < 8:
        raise ValueError(
            f"{table.source}: a history needs at least 8 rates, and there are {len(days)}"
        )
    if (quoted := frame.kind.iloc[0]) in ("simple", "discount") and frame.years.iloc[0] > 0:
        rates = continuous(rates, frame.years.iloc[0], quoted)
        notes.append(f"the {quoted} rates were made continuous, on Act/365")
    if np.is_busday(days).all():
        spacing = np.busday_count(days[:-1], days[1:]) / _WEEKDAYS
        notes.append("time is counted in weekdays, 260.9 to the year")
    else:
        spacing = np.diff(days) / DAY / 365.25
    method, labels = method or "likelihood", [f"on {day}" for day in days]
    found = calibration.estimate_short_rate(
        kind, rates, spacing, method, shift=shift or 0.0, labels=labels
    )
    model = (
        found.model if premium is None or found.model is None else found.model.with_premium(premium)
    )
    notes.append(
        f"these are the real world's parameters; a saved model has the price of risk "
        f"{premium or 0:g} (see --premium)"
    )
    rmse = float(np.sqrt(np.mean(found.residuals**2)))
    return RateFit(
        calibration.Fit(model, rmse, found.converged, found.residuals),
        days[-1] if date is None else as_date("--date", date),
        f"{len(rates):,} rates from {days[0]} to {days[-1]} by {method}: RMSE {1e4 * rmse:.3f} bp "
        f"a step",
        found.parameters,
        found.standard_errors,
        {"date": days, "rate": rates, "residual": np.append(np.nan, found.residuals)},
        {
            "kind": "history",
            "method": method,
            "first": days[0],
            "last": days[-1],
            "premium": premium or 0.0,
        },
        {
            "quotes_used": len(rates),
            "method": method,
            "log_likelihood": found.log_likelihood,
            "warnings": found.warnings,
        },
        [*notes, *found.warnings],
    )
