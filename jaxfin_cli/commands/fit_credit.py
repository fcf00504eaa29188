"""`jaxfin fit-credit`."""

from typing import Annotated

import numpy as np
import typer

import calibration
import jaxfin as jf
from jaxfin import io
from jaxfin.dates.days import as_date
from jaxfin.instruments.credit import standard_maturity
from jaxfin.io.containers.options import Options
from jaxfin.io.market_file import describe
from jaxfin.io.recognise import open_as
from jaxfin_cli import flags
from jaxfin_cli.fits.days import day_of
from jaxfin_cli.fits.rates import named_curve
from jaxfin_cli.fits.saving import check_save, save_fit
from jaxfin_cli.output import display


@flags.reads_a_table
def fit_credit(
    file: Annotated[
        str,
        flags.file_argument(
            "Default swap quotes: a tenor, and a spread or a coupon and an upfront"
        ),
    ],
    *,
    options: Options,
    curve: Annotated[
        str,
        typer.Option(
            help="A riskless curve's name in the --save file, or a flat rate such as 0.04."
        ),
    ],
    date: flags.Date = None,
    recovery: Annotated[
        float, typer.Option(help="The share of face value that a default leaves.")
    ] = 0.4,
    name: Annotated[str, typer.Option(help="The issuer's name in the market file.")] = "credit",
    save: flags.Save = None,
    currency: flags.Currency = None,
    json: flags.Json = False,
) -> None:
    """Bootstrap an issuer's survival curve from its standard default swaps."""
    flags.check_targets([file], save)
    opened = open_as(file, ("default swap quotes",), options)
    table = io.read_cds_quotes(opened)
    rate, day, _, links, _ = named_curve(curve, day_of(opened, date), None, save)
    if day is None:
        raise ValueError(f"{table.source}: swaps are dated from the day of the quotes: pass --date")
    today, frame = as_date("--date", day), table.frame
    check_save(save, today, name, currency)
    if "quoted_spread" in frame:
        standard = jf.CDS.from_tenors(today, frame.tenor, frame.spread)
        quoted = frame.quoted_spread.to_numpy()
        frame = frame.assign(
            upfront=calibration.upfront_of(standard, quoted, rate=rate, recovery=recovery)
        )
    swaps = jf.CDS.from_tenors(today, frame.tenor, frame.spread, upfront=frame.upfront)
    labels = [
        f"{table.source}, line {row.line}: the {row.tenor} quote" for row in frame.itertuples()
    ]
    fit = calibration.bootstrap_credit(swaps, rate=rate, recovery=recovery, labels=labels)
    record = {
        "kind": "cds_quotes",
        **{column: frame[column] for column in ("tenor", "spread", "upfront")},
    }
    notes = [
        *table.notes,
        *save_fit(
            save,
            today,
            name,
            fit,
            table.source,
            record,
            currency,
            {"rate": curve} if links else None,
        ),
    ]
    ends = swaps.last_time()
    rows = {
        "tenor": frame.tenor,
        "date": standard_maturity(today, frame.tenor),
        "par_spread": jf.par_quote(swaps.replace(upfront=0.0), fit.model),
        "hazard_rate": fit.model.hazard_rate(ends),
        "survival": fit.model.survival(ends),
    }
    if json:
        summary = {
            "model": "survival-curve",
            "parameters": describe(fit.model)["parameters"],
            "rmse": fit.rmse,
            "converged": fit.converged,
        }
        about = {
            "name": name,
            "date": today,
            "quotes_used": len(frame),
            "nodes": display.records(rows),
        }
        display.show_json(summary | about | {"notes": notes})
        return
    display.say(
        f"Survival curve from {len(frame)} default swaps of {today}, with a recovery of "
        f"{recovery:.0%}",
        "bold",
    )
    cells = [
        [tenor, str(end), f"{1e4 * spread:,.2f}", f"{hazard:.4%}", f"{alive:.4%}"]
        for tenor, end, spread, hazard, alive in zip(*map(np.asarray, rows.values()), strict=True)
    ]
    display.show_table(
        ["tenor", "maturity", "par spread, bp", "hazard rate", "survival"], cells, labels=2
    )
    display.show_notes(notes)
