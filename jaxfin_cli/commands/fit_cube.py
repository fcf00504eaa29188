"""`jaxfin fit-cube` and `jaxfin fit-caps`."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

import calibration
from calibration.rates.smile_fits import SmileFit
from jaxfin import io
from jaxfin.dates import CONVENTIONS
from jaxfin.io.cells.opening import open_table
from jaxfin.io.cells.tidy import Tidy
from jaxfin.io.containers.options import Options
from jaxfin.io.containers.output import table_format
from jaxfin.market.factors import vol_unit
from jaxfin.market.nodes import tenor_label
from jaxfin_cli import flags
from jaxfin_cli.fits.days import day_of
from jaxfin_cli.fits.rates import curve_for
from jaxfin_cli.fits.saving import check_save, save_fit
from jaxfin_cli.output import display, plots

Curve = Annotated[
    str | None,
    typer.Option(
        help="A curve's name in the --save file, a file of swap quotes, or a flat rate such as "
        "0.04."
    ),
]
Convention = Annotated[
    str | None, typer.Option(help=f"By default the curve's own: {', '.join(CONVENTIONS)}.")
]
Lognormal = Annotated[bool, typer.Option("--lognormal", help="The vols are Black's, not normal.")]
Shift = Annotated[
    str | None, typer.Option(help="What is added to rates under Black's vols, such as 0.03 or 3%.")
]
Name = Annotated[str, typer.Option(help="The model's name in the market file.")]
_MOST_SUSPECTS = 20


class _Targets(NamedTuple):
    name: str
    save: Path | None
    currency: str | None
    plot: Path | None
    output: Path | None

    def check(self, *sources: str | None) -> None:
        flags.check_targets(filter(None, sources), self.save, self.plot, self.output)
        plots.check_plot(self.plot)
        if self.output is not None:
            table_format(self.output)


def _shift(text: str | None, is_used: bool) -> float:
    shift, *more = flags.number_list("--shift", text) or [0.0]
    if more or (shift and not is_used):
        raise ValueError("--shift is one number, for lognormal vols or a beta above 0")
    return shift


def _fit_and_save(
    fit: Callable[..., SmileFit[Any]], table: Tidy, curve: tuple[Any, Any, Any], to: _Targets
) -> tuple[SmileFit[Any], dict[str, Any]]:
    """The fit, and what its JSON has in common with the other's."""
    rates, date, convention, origin, notes = curve_for(*curve, to.name, to.save)
    check_save(to.save, date, to.name, to.currency)
    found = fit(table.frame, rates, date, convention)
    if to.plot is not None:
        plots.save(found.plot(), to.plot)
    if to.output is not None:
        io.write_table(found.quotes, to.output)
    record = found.record["fit"]["quotes"] | origin
    links = {"curve": origin["curve"]} if "curve" in origin else None
    saved = save_fit(to.save, date, to.name, found, table.source, record, to.currency, links)
    is_suspect = found.quotes["is_suspect"]
    suspect = {x: found.quotes[x][is_suspect] for x in ("label", "vol", "model_vol")}
    suspect |= {
        x: table.frame[x].to_numpy()[is_suspect] for x in ("file", "line") if x in table.frame
    }
    return found, {
        "name": to.name,
        "date": date,
        "rmse": found.rmse,
        "converged": found.converged,
        "quotes_used": int(found.quotes["is_used"].sum()),
        "suspect_quotes": display.records(suspect),
        "warnings": found.warnings,
        "notes": [*table.notes, *notes, *found.warnings, *saved],
    }


def _show_grid(title: str, rows: Any, columns: Any, cells: Any, marks: Any) -> None:
    display.say(title)
    texts = np.char.add(np.where(np.isnan(cells), "-", np.char.mod("%.2f", cells)), marks)
    display.show_table(
        ["", *columns], [[tenor_label(t), *x] for t, x in zip(rows, texts, strict=True)]
    )


def _show_suspects(summary: dict[str, Any], size: float) -> None:
    own = sorted(summary["suspect_quotes"], key=lambda x: -abs(x["vol"] - (x["model_vol"] or 0)))
    if own:
        display.say(f"Out of line with their neighbours, and used all the same: {len(own):,}")
        rows = [
            [
                x["label"],
                f"{Path(x.get('file', '')).name} line {x['line']}".strip(),
                x["vol"] / size,
                (x["model_vol"] or np.nan) / size,
            ]
            for x in own[:_MOST_SUSPECTS]
        ]
        display.show_table(["quote", "at", "vol", "fitted"], rows, labels=2)
    display.show_notes(summary["notes"])


@flags.reads_a_table
def fit_cube(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILES",
            help="Matrices that are named for their offsets, or given as minus50=FILE; or one "
            "table.",
        ),
    ],
    *,
    options: Options,
    curve: Curve = None,
    date: flags.Date = None,
    convention: Convention = None,
    lognormal: Lognormal = False,
    shift: Shift = None,
    beta: Annotated[
        float | None, typer.Option(help="SABR's power; by default 0, or 0.5 for Black's vols.")
    ] = None,
    arbitrage_free: Annotated[
        bool, typer.Option("--arbitrage-free", help="Use a law close to SABR's, not its expansion.")
    ] = False,
    kappa: Annotated[
        float, typer.Option(help="The mean reversion, for Bermudans, callable bonds and CMS.")
    ] = 0.04,
    correlation: Annotated[
        float, typer.Option(help="That of the 2-year and 10-year rates, for options on spreads.")
    ] = 1.0,
    name: Name = "cube",
    save: flags.Save = None,
    currency: flags.Currency = None,
    plot: flags.Plot = None,
    output: flags.Output = None,
    json: flags.Json = False,
) -> None:
    """Fit a SABR smile at each expiry and tenor of swaption vols."""
    sources, to = list(map(flags.named_file, files)), _Targets(name, save, currency, plot, output)
    to.check(curve, *(x if isinstance(x, str) else x[1] for x in sources))
    settings: dict[str, Any] = {
        "lognormal": lognormal,
        "beta": beta,
        "arbitrage_free": arbitrage_free,
    }
    more: dict[str, Any] = {
        "shift": _shift(shift, lognormal or bool(beta)),
        "kappa": kappa,
        "correlation": correlation,
    }
    table = io.read_swaption_cube(sources, lognormal=lognormal, **options)
    fit = functools.partial(calibration.fit_cube, **settings, **more)
    found, summary = _fit_and_save(fit, table, (curve, day_of(table, date), convention), to)
    cube, median = found.model, float(np.nanmedian(found.errors))
    summary["notes"].insert(
        0, f"Bermudans and CMS will take a mean reversion of {kappa:g} (see --kappa)"
    )
    if found.arbitrage.any():
        summary["notes"].append("the smiles of --arbitrage-free have no arbitrage")
    if json:
        grid = np.meshgrid(
            *(np.unique(found.quotes[x]) for x in ("expiry", "tenor")), indexing="ij"
        )
        nodes = {
            "expiry": grid[0],
            "tenor": grid[1],
            "vol": cube.vols,
            "rho": cube.rho,
            "nu": cube.nu,
        }
        nodes |= {"rmse": found.errors, "arbitrage": found.arbitrage}
        rows = display.records({key: np.ravel(x) for key, x in nodes.items()})
        display.show_json(summary | {"median_error": median, "nodes": rows})
        return
    unit, size = vol_unit(found.model).name.removeprefix("1 "), vol_unit(found.model).size
    display.say(
        f"SwaptionCube fit to {summary['quotes_used']:,} quotes: the median smile's error is "
        f"{median / size:.3f} {unit}, and the RMSE {found.rmse / size:.3f}, "
        f"{display.verdict(found.converged)}",
        "bold",
    )
    marks = np.where(found.arbitrage, "*", " ")
    title = f"RMSE by expiry and tenor, {unit}" + "; * has arbitrage" * bool(found.arbitrage.any())
    _show_grid(title, cube.expiries, map(tenor_label, cube.tenors), found.errors / size, marks)
    _show_suspects(summary, size)


@flags.reads_a_table
def fit_caps(
    file: Annotated[str, flags.file_argument("Flat vols of caps, by maturity and strike")],
    *,
    options: Options,
    curve: Curve = None,
    date: flags.Date = None,
    convention: Convention = None,
    frequency: Annotated[
        int | None,
        typer.Option(min=1, help="The caplets a year; by default the index's own, or 4."),
    ] = None,
    lognormal: Lognormal = False,
    shift: Shift = None,
    name: Name = "caps",
    save: flags.Save = None,
    currency: flags.Currency = None,
    plot: flags.Plot = None,
    output: flags.Output = None,
    json: flags.Json = False,
) -> None:
    """Strip the vols of caplets from the flat vols of caps."""
    (to := _Targets(name, save, currency, plot, output)).check(file, curve)
    settings: dict[str, Any] = {
        "frequency": frequency,
        "lognormal": lognormal,
        "shift": _shift(shift, lognormal),
    }
    opened = open_table(file, **options)
    table, date = io.read_cap_vols(opened, lognormal=lognormal), day_of(opened, date)
    fit = functools.partial(calibration.strip_caplets, **settings)
    found, summary = _fit_and_save(fit, table, (curve, date, convention), to)
    surface = found.model
    if json:
        display.show_json(
            summary | {x: getattr(surface, x) for x in ("expiries", "strikes", "vols")}
        )
        return
    unit, size = vol_unit(found.model).name.removeprefix("1 "), vol_unit(found.model).size
    display.say(f"CapletSurface stripped from {summary['quotes_used']:,} caps", "bold")
    columns = (
        [f"{100 * x:g}%" for x in surface.strikes] if table.frame.strike.notna().any() else ["ATM"]
    )
    marks = np.where(found.arbitrage[:, None] & (surface.strikes == surface.strikes[-1]), "*", " ")
    maturities = np.unique(found.quotes["maturity"][found.quotes["is_used"]])
    title = f"The vols of the caplets that each cap adds, {unit}" + "; * has arbitrage" * bool(
        found.arbitrage.any()
    )
    _show_grid(title, maturities, columns, surface.vols / size, marks)
    _show_suspects(summary, size)
