"""`jaxfin fit-curve` on quotes that determine several curves, or have futures or steps."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import calibration
import jaxfin as jf
from calibration.curves.together.rows import OF_PAIRS
from calibration.curves.together.solving import SolvedCurves
from jaxfin import io
from jaxfin.core.model import HasSpot, Model
from jaxfin.io.cells.opening import Files
from jaxfin.io.cells.table import Table
from jaxfin.io.factors import with_fixings
from jaxfin.io.market_file import describe, existing_market, locked
from jaxfin.portfolio import Market
from jaxfin_cli import flags
from jaxfin_cli.fits.days import day_of_curves
from jaxfin_cli.output import display, plots

_PRICES = "future", "spot", "points"


def _columns(
    tables: list[Table], given: Mapping[str, str | None]
) -> tuple[dict[str, Any], list[str]]:
    """The rows of all the files. What the flags give stands for a blank, where a type has it."""
    found, notes = [], []
    for table in tables:
        tidy = io.read_curve_quotes(table)
        notes += [f"{table.name}: " * (len(tables) > 1) + note for note in tidy.notes]
        for row in display.records(tidy.frame):
            row["place"] = f"{Path(table.name).name}, line {row.pop('line')}"
            types = {
                "index": row["type"] not in (*OF_PAIRS, "future"),
                "curve": row["type"] != "spot",
            }
            types["discounting"] = row["type"] in ("swap", "basis") and not row.get("collateral")
            found.append(row | {k: row.get(k) or x for k, x in given.items() if x and types[k]})
    names = dict.fromkeys(name for row in found for name in row)
    return {name: [row.get(name) for row in found] for name in names}, notes


def _convexity(text: str | None, market: Market) -> Model | None:
    if text is None or text in market.models:
        return market.models.get(text or "")
    numbers = flags.number_list("--convexity", text, percent=False) if "," in text else []
    if text.count(",") != 1 or not 0 <= numbers[-1] < 0.1:
        raise ValueError(
            "--convexity takes a model of the --save file, or Hull and White's mean reversion and "
            f"vol, as 0.03,0.01; got {text!r}"
        )
    return jf.HullWhite(0.0, numbers[0], numbers[-1])


def _seasonality(items: list[str] | None) -> dict[str, Any]:
    def effects(text: str) -> Any:
        cells = text.split(",")
        return [flags.number_list("--seasonality", x)[0] for x in cells] if cells[1:] else text

    return {name: effects(x) for name, x in flags.pairs("--seasonality", items).items()}


def solve(
    tables: list[Table],
    files: Files,
    date: str | None,
    given: Mapping[str, str | None],
    currency: str | None,
    save: Path | None,
    fixings: Mapping[str, str],
    settings: Mapping[str, Any],
) -> tuple[SolvedCurves, list[str]]:
    """`given` has the index, the curve and the discounting of rows that name none."""
    today, (quotes, notes) = day_of_curves(tables, date), _columns(tables, given)
    with contextlib.nullcontext() if save is None else locked(save):
        market = Market(today, {}) if save is None else existing_market(save, today)
        market, said = with_fixings(market, files, fixings)
        files.check()
        found = calibration.solve_curves(
            quotes,
            market,
            interpolation=settings["interpolation"] or "log_linear",
            convexity=_convexity(settings["convexity"], market),
            seasonality=_seasonality(settings["seasonality"]),
        )
        if currency and {found.market.currency_of(x) for x in found.names} != {currency.upper()}:
            raise ValueError("leave out --currency: these curves take those of their indices")
        notes += [*said, *found.notes]
        if save is not None:
            io.write_market(found.market, save)
            replaced = [name for name in found.names if name in market.models]
            notes.append(f"saved as {', '.join(map(repr, found.names))} in {save}")
            notes += [f"they take the place of {', '.join(map(repr, replaced))}"] * bool(replaced)
    return found, notes


def report(
    found: SolvedCurves, notes: list[str], plot: Path | None, output: Path | None, json: bool
) -> None:
    quotes, market = found.quotes, found.market
    curves = {name: own for name in found.names if (own := _rates_of(market.models[name]))}
    rates = np.full(len(quotes["curve"]), np.nan)
    for name, curve in curves.items():
        rows = quotes["curve"] == name
        rates[rows] = np.interp(quotes["maturity"][rows], curve.times, curve.rates)
    rows = {"curve": quotes["curve"], "tenor": quotes["label"]}
    rows |= {name: quotes[name] for name in ("date", "maturity", "quote", "convexity", "error")}
    rows |= {"zero_rate": rates, "discount": np.exp(-rates * quotes["maturity"])}
    is_future = np.char.endswith(quotes["label"].astype(str), "future")
    rows["fitted"] = quotes["quote"] + quotes["error"] * np.where(is_future, -100, 1)
    worst, rmse = np.abs(quotes["error"]).max(), float(np.sqrt(np.mean(quotes["error"] ** 2)))
    headline = f"Bootstrap of {len(rates)} quotes of {market.date}"
    headline += f": the largest error is {1e4 * worst:.1e} bp"
    if plot is not None:
        plots.plot_curves(curves, headline, plot)
    if output is not None:
        io.write_table(rows, output)
    if json:
        models = {name: describe(market.models[name])["parameters"] for name in found.names}
        data = {"model": "bootstrap", "parameters": models[found.names[0]], "standard_errors": {}}
        about = {"name": found.names[0], "date": market.date, "quoted": "curve_quotes"}
        nodes = sorted(
            display.records(rows), key=lambda x: (found.names.index(x["curve"]), x["maturity"])
        )
        display.show_json(
            data
            | {"rmse": rmse, "converged": True, **about, "quotes_used": len(rates)}
            | {"curves": models, "nodes": nodes, "notes": notes}
        )
        return
    display.say(headline, "bold")
    order = np.lexsort([quotes["maturity"], [found.names.index(x) for x in quotes["curve"]]])
    shown = display.records({name: x[order] for name, x in rows.items()})
    header = ["curve", "quote", "date", "level", "convexity, bp", "zero rate", "discount"]
    kept = [n for n in range(len(header)) if n != 4 or quotes["convexity"].any()]
    display.show_table(
        [header[n] for n in kept], ([x[n] for n in kept] for x in map(_cells, shown)), labels=3
    )
    display.show_notes(notes)


def _rates_of(model: Model) -> Any:
    if isinstance(model, HasSpot):
        return None
    return model.rates if isinstance(model, jf.InflationCurve) else model.projecting()  # type: ignore[attr-defined]


def _cells(row: Mapping[str, Any]) -> list[str]:
    level, kind = row["quote"], row["tenor"].rpartition(" ")[2]
    text = (
        f"{level:.10g}"
        if kind in _PRICES
        else f"{1e4 * level:.2f} bp"
        if kind in ("basis", "turn")
        else f"{level:.4%}"
    )
    own = [f"{1e4 * row['convexity']:.2f}" * bool(row["convexity"])]
    own += (
        ["", ""]
        if row["zero_rate"] is None
        else [f"{row['zero_rate']:.4%}", f"{row['discount']:.6f}"]
    )
    return [row["curve"], row["tenor"], row["date"], text, *own]
