"""`jaxfin fit-curve`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

from calibration import Fit
from jaxfin import io
from jaxfin.dates import BOND_CONVENTIONS, CONVENTIONS
from jaxfin.dates.conventions import index_name
from jaxfin.io.cells.opening import Files
from jaxfin.io.cells.table import Table
from jaxfin.io.containers.options import Options
from jaxfin.io.containers.output import table_format
from jaxfin.io.curve_quotes import is_bond_prices, is_curve_quotes
from jaxfin.io.market_file import describe
from jaxfin.io.rate_quotes import is_swap_quotes
from jaxfin.io.recognise import open_as
from jaxfin.io.vendors.headers import CURVE_QUOTES
from jaxfin_cli import flags
from jaxfin_cli.fits import together
from jaxfin_cli.fits.curves import (
    MODELS,
    CurveFit,
    Form,
    fit_bond_prices,
    fit_history,
    fit_swaps,
    fit_yields,
)
from jaxfin_cli.fits.days import day_of, day_of_curves
from jaxfin_cli.fits.saving import check_save, save_fit
from jaxfin_cli.output import display, plots

_FREQUENCIES: dict[str, int | str] = {str(n): n for n in range(1, 13)}
_FREQUENCIES["continuous"] = "continuous"


@flags.reads_a_table
def fit_curve(
    context: typer.Context,
    file: Annotated[str, flags.file_argument("A table of yields, of quotes or of bonds' prices")],
    more: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="More quotes, whose curves are solved together."),
    ] = None,
    *,
    options: Options,
    model: Annotated[str, typer.Option(help=f"One of: {', '.join(MODELS)}.")] = "svensson",
    date: flags.Date = None,
    all_dates: Annotated[
        bool, typer.Option("--all-dates", help="Fit every day of the file; see --output.")
    ] = False,
    name: Annotated[str, typer.Option(help="The curve's name in the market file.")] = "curve",
    quotes: Annotated[
        Literal["zero", "par", "simple", "discount"] | None,
        typer.Option(
            help="What the yields are, or which of the file's to use. Simple and discount rates "
            "are Act/360."
        ),
    ] = None,
    frequency: Annotated[
        str,
        typer.Option(
            help="Coupons a year behind par yields, from 1 to 12, or continuous, which is the "
            "default for the ECB's."
        ),
    ] = "2",
    convention: Annotated[
        str | None,
        typer.Option(
            help=f"The index of quotes that name none: {', '.join(CONVENTIONS)}. For bonds: "
            f"{', '.join(BOND_CONVENTIONS)}."
        ),
    ] = None,
    discounting: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Discount the swaps on this curve of the --save file."),
    ] = None,
    interpolation: Annotated[
        str | None,
        typer.Option(help="For bootstrap: log_linear (the default), linear, cubic or monotone."),
    ] = None,
    degree: Annotated[
        int | None, typer.Option(help="For chebyshev and polynomial; by default 3.")
    ] = None,
    fixings: flags.Fixings = None,
    convexity: Annotated[
        str | None,
        typer.Option(
            metavar="KAPPA,SIGMA",
            help="Give futures the convexity of this Hull-White model, or of a model that the "
            "--save file has under this name.",
        ),
    ] = None,
    seasonality: Annotated[
        list[str] | None,
        typer.Option(
            metavar="INDEX=EFFECTS",
            help="An index of inflation's twelve monthly effects, with commas between, or history "
            "to estimate them; may be repeated.",
        ),
    ] = None,
    save: flags.Save = None,
    currency: flags.Currency = None,
    plot: flags.Plot = None,
    output: Annotated[
        Path | None,
        typer.Option(
            help="Write the fitted quotes, or with --all-dates the history of the parameters, to "
            "this table."
        ),
    ] = None,
    json: flags.Json = False,
) -> None:
    """Fit a curve to yields or to bonds' prices, or solve curves from their quotes."""
    settings = {
        "interpolation": interpolation and interpolation.replace("-", "_"),
        "degree": degree,
    }
    form = Form(
        model.lower().replace("_", "-"),
        flags.pick("--model", model, MODELS),
        {k: v for k, v in settings.items() if v is not None},
    )
    coupons = flags.pick("--frequency", frequency, _FREQUENCIES)
    paths, histories = [file, *(more or ())], flags.pairs("--fixings", fixings)
    flags.check_targets([*paths, *histories.values()], save, plot, output)
    plots.check_plot(plot)
    if output is not None:
        table_format(output)
    if all_dates and (date or save or convention):
        raise ValueError(
            "--all-dates fits a history of yields: leave out --date, --save and --convention"
        )

    def is_given(flag: str) -> bool:
        return getattr(context.get_parameter_source(flag), "name", "") != "DEFAULT"

    files, has_several = Files(options), bool(more or histories)
    kinds = "yield table", "swap quotes", "curve quotes", "bond prices"
    tables = [open_as(files.open(x) if has_several else x, kinds, options) for x in paths]
    table = tables[0]
    if has_several or convexity or seasonality or _is_of_a_system(table, convention):
        if (is_given("model") and form.name != "bootstrap") or all_dates or quotes or degree:
            raise ValueError(
                "these quotes are met exactly: use --model bootstrap, and no flag of yields"
            )
        has_names = "curve" in table.columns(CURVE_QUOTES, strict=False)
        is_one = is_given("name") or (convention and not (more or has_names or _has_others(table)))
        given = {"index": convention, "curve": name if is_one else None, "discounting": discounting}
        own = {
            "convexity": convexity,
            "seasonality": seasonality,
            "interpolation": settings["interpolation"],
        }
        found = together.solve(tables, files, date, given, currency, save, histories, own)
        together.report(*found, plot, output, json)
        return
    if discounting is not None and not (save and convention and form.name == "bootstrap"):
        raise ValueError(
            "--discounting needs --model bootstrap, --convention, and --save with that curve"
        )
    if convention is None and is_swap_quotes(table) and not is_bond_prices(table):
        raise table.error(
            f"these are swap quotes: pass --convention with one of {', '.join(CONVENTIONS)}"
        )
    if is_bond_prices(table) and not all_dates and discounting is None:
        prices = io.read_bond_prices(table)
        result = fit_bond_prices(form, prices, day_of_curves([table], date), convention)
    elif convention is None:
        yields = io.read_yields(table)
        if not is_given("frequency"):
            coupons = yields.par_frequency()
        if all_dates:
            _report_history(form, yields, quotes, coupons, plot, output, json)
            return
        result = fit_yields(form, yields, date, quotes, coupons)
    else:
        swaps, date = io.read_swap_quotes(table), day_of(table, date)
        result = fit_swaps(form, swaps, date, convention, _saved_curve(save, discounting))

    check_save(save, result.date, name, currency)
    fit, day = result.fit, "" if result.date is None else f" of {result.date}"
    what = f"{len(fit.residuals)} {result.quoted.replace('_', ' ')}{day}"
    headline = f"{form.title} fit to {what}: RMSE {1e4 * fit.rmse:.3f} bp"
    if plot is not None:
        plots.plot_curve(
            fit.model.projecting(),
            result.rows["maturity"],
            result.rows["quote"],
            result.quoted,
            headline,
            plot,
            coupons,
        )
    if output is not None:
        io.write_table(result.rows, output)
    notes = [
        *result.notes,
        *save_fit(
            save,
            result.date,
            name,
            fit,
            table.name,
            result.record,
            currency,
            {"discounting": discounting} if discounting else None,
        ),
    ]
    if json:
        rows = display.records(result.rows)
        summary = {
            "model": form.name,
            "parameters": describe(fit.model)["parameters"],
            "standard_errors": _errors(fit),
            "rmse": fit.rmse,
            "converged": fit.converged,
        }
        about = {
            "name": name,
            "date": result.date,
            "quoted": result.quoted,
            "quotes_used": len(rows),
        }
        display.show_json(
            summary
            | about
            | {"nodes": sorted(rows, key=lambda row: row["maturity"]), "notes": notes}
        )
    else:
        display.say(f"{headline}, {display.verdict(fit.converged)}", "bold")
        _show(result)
        display.show_notes(notes)


def _indices(table: Table) -> set[str]:
    found = table.columns(CURVE_QUOTES, strict=False)
    cells = (table.text(found[x]).unique() for x in found.keys() & {"index", "other_index", "pair"})
    return {index_name(x) for own in cells for x in own if x}


def _has_others(table: Table) -> bool:
    """Whether its quotes are of more than one index or pair."""
    found = table.columns(CURVE_QUOTES, strict=False).keys() & {"other_index", "pair"}
    return len(_indices(table)) > 1 or bool(found and _indices(table))


def _is_of_a_system(table: Table, convention: str | None) -> bool:
    """Deposits, FRAs and swaps on one of the usual indices need no more than `bootstrap`."""
    if convention is None:
        is_named = is_swap_quotes(table) or _indices(table) & CONVENTIONS.keys()
        return is_curve_quotes(table) or bool(is_named and _indices(table))
    return is_curve_quotes(table) or (
        index_name(convention) not in CONVENTIONS and not is_bond_prices(table)
    )


def _saved_curve(path: Path | None, name: str | None) -> Any:
    if path is None or name is None:
        return None
    models = io.read_market(path).models
    if name not in models:
        raise ValueError(f"{path}: it has no {name!r} to discount on; it has {', '.join(models)}")
    return models[name]


def _errors(fit: Fit[Any]) -> dict[str, Any]:
    """A curve that passes through every quote has none."""
    return {} if fit.uncertainty is None else fit.standard_errors


def _show_parameters(fit: Fit[Any]) -> None:
    """Those of a curve through every quote are its nodes, which have a table of their own."""
    if fit.uncertainty is not None:
        rows = [
            [name, f"{value:.6g}", "" if np.isnan(error) else f"{error:.2g}"]
            for name, value, error in fit.to_frame().itertuples()
        ]
        display.show_table(["parameter", "value", "standard error"], rows)


def _show(result: CurveFit) -> None:
    _show_parameters(result.fit)
    formats = {
        "tenor": "{}",
        "date": "{}",
        "maturity": "{:.4g}",
        "quote": "{:.4%}",
        "fitted": "{:.4%}",
        "zero_rate": "{:.4%}",
        "discount": "{:.6f}",
    }
    rows = [
        [
            *(formats[name].format(x) for name, x in row.items()),
            f"{round(1e4 * (row['fitted'] - row['quote']), 2) + 0.0:+.2f}",
        ]
        for row in display.records(result.rows)
    ]
    display.show_table(
        [*(name.replace("_", " ") for name in result.rows), "error, bp"], rows, labels=0
    )


def _report_history(
    form: Form,
    table: Any,
    quotes: str | None,
    frequency: int | str,
    plot: Path | None,
    output: Path | None,
    json: bool,
) -> None:
    history, notes = fit_history(form, table, quotes, frequency)
    errors, converged = history["rmse"], history["converged"]
    worst = int(np.nanargmax(errors))
    headline = (
        f"{form.title} fits to {len(errors):,} days: RMSE "
        f"{1e4 * np.nanmedian(errors):.3f} bp "
        f"at the median, {1e4 * errors[worst]:.3f} bp at worst, on {history['date'][worst]}"
    )
    if plot is not None:
        plots.plot_history(history, headline, plot)
    if output is not None:
        io.write_table(history, output)
    notes.append(
        "--output writes every day's parameters"
        if output is None
        else f"every day's parameters are in {output}"
    )
    if json:
        days = display.records(history)
        latest = {
            name: x for name, x in days[-1].items() if name not in ("date", "rmse", "converged")
        }
        pooled = np.sqrt(np.nanmean(errors**2))
        display.show_json(
            {
                "model": form.name,
                "parameters": latest,
                "rmse": pooled,
                "converged": converged.all(),
                "days": days,
                "notes": notes,
            }
        )
        return
    display.say(headline, "bold")
    if len(failed := history["date"][~converged]):
        display.say(f"{len(failed):,} days have NOT CONVERGED, the first on {failed[0]}")
    display.show_notes(notes)
