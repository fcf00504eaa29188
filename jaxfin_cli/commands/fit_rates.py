"""`jaxfin fit-rates`."""

from typing import Annotated, Any, Literal

import typer

from jaxfin import io
from jaxfin.dates import CONVENTIONS
from jaxfin.io.containers.options import Options
from jaxfin.io.containers.output import table_format
from jaxfin.io.rate_quotes import is_vol_matrix
from jaxfin.io.recognise import open_as
from jaxfin_cli import flags
from jaxfin_cli.fits import rates as rate_fits
from jaxfin_cli.fits.days import day_of
from jaxfin_cli.fits.rates import FROM_HISTORY, FROM_SWAPTIONS
from jaxfin_cli.fits.saving import check_save, save_fit
from jaxfin_cli.output import display, plots

_MATRIX, _HISTORY = "For a matrix: ", "For a history: "


@flags.reads_a_table
def fit_rates(
    file: Annotated[str, flags.file_argument("A matrix of swaption vols, or a rate's history")],
    *,
    options: Options,
    model: Annotated[
        str | None,
        typer.Option(
            help=f"{_MATRIX}{', '.join(FROM_SWAPTIONS)}. {_HISTORY}{', '.join(FROM_HISTORY)}. "
            "By default the first."
        ),
    ] = None,
    curve: Annotated[
        str | None,
        typer.Option(
            help=f"{_MATRIX}a curve's name in the --save file, a file of swap quotes, or a flat "
            "rate such as 0.04."
        ),
    ] = None,
    date: Annotated[
        str | None,
        typer.Option(
            metavar="YYYY-MM-DD", help="The day of the matrix, or the last of the history."
        ),
    ] = None,
    convention: Annotated[
        str | None, typer.Option(help=f"{_MATRIX}that of its swaps: {', '.join(CONVENTIONS)}.")
    ] = None,
    lognormal: Annotated[
        bool, typer.Option("--lognormal", help=f"{_MATRIX}its vols are Black's, not normal.")
    ] = False,
    fix: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help=f"{_MATRIX}hold a parameter; may be repeated."),
    ] = None,
    method: Annotated[
        Literal["likelihood", "least-squares", "gmm"] | None,
        typer.Option(help=f"{_HISTORY}the estimator; by default likelihood."),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help=f"{_HISTORY}its first day.")
    ] = None,
    series: Annotated[
        str | None, typer.Option(help=f"{_HISTORY}which of the file's, if it has several.")
    ] = None,
    shift: Annotated[
        float | None, typer.Option(help=f"{_HISTORY}the least rate that cir or longstaff allows.")
    ] = None,
    premium: Annotated[
        float | None, typer.Option(help=f"{_HISTORY}the market price of risk of the saved model.")
    ] = None,
    name: Annotated[str, typer.Option(help="The model's name in the market file.")] = "rates",
    save: flags.Save = None,
    currency: flags.Currency = None,
    plot: flags.Plot = None,
    output: flags.Output = None,
    json: flags.Json = False,
) -> None:
    """Fit a model of rates to at-the-money swaption vols, or to the history of a short rate."""
    flags.check_targets([file, curve or file], save, plot, output)
    plots.check_plot(plot)
    if output is not None:
        table_format(output)
    table = open_as(file, ("swaption vols", "yield table"), options)
    for_matrix: dict[str, Any] = {
        "curve": curve,
        "convention": convention,
        "lognormal": lognormal,
        "fix": fix,
    }
    for_history: dict[str, Any] = {
        "method": method,
        "start": start,
        "series": series,
        "shift": shift,
        "premium": premium,
    }
    is_matrix = is_vol_matrix(table)
    what, models, strays = (
        ("a swaption matrix", FROM_SWAPTIONS, for_history)
        if is_matrix
        else ("a history", FROM_HISTORY, for_matrix)
    )
    if given := [
        flag for flag, value in strays.items() if value is not None and value is not False
    ]:
        raise table.error(f"this is {what}, which takes no --{given[0]}")
    model = (model or next(iter(models))).lower().replace("_", "-")
    kind = flags.pick(f"--model for {what}", model, models)
    if is_matrix:
        vols = io.read_swaption_vols(table, lognormal=lognormal)
        result = rate_fits.fit_swaptions(kind, vols, day_of(table, date), name, save, **for_matrix)
    else:
        result = rate_fits.fit_history(kind, io.read_yields(table), date, **for_history)

    check_save(save, result.date, name, currency)
    fit, headline = result.fit, f"{kind.__name__} fit to {result.headline}"
    if save is not None and fit.model is None:
        raise ValueError(f"there is nothing to save: {result.notes[-1]}")
    if plot is not None:
        (plots.plot_swaptions if is_matrix else plots.plot_rates)(result.rows, headline, plot)
    if output is not None:
        io.write_table(result.rows, output)
    links = {"curve": result.record["curve"]} if "curve" in result.record else None
    notes = [
        *result.notes,
        *save_fit(save, result.date, name, fit, table.name, result.record, currency, links),
    ]
    if json:
        summary = {
            "model": model,
            "parameters": result.parameters,
            "rmse": fit.rmse,
            "converged": fit.converged,
        }
        about = {"standard_errors": result.errors, "name": name, "date": result.date}
        display.show_json(summary | about | result.extra | {"notes": notes})
        return
    display.say(f"{headline}, {display.verdict(fit.converged)}", "bold")
    display.show_table(["parameter", "value", "standard error"], result.table())
    display.show_notes(notes)
