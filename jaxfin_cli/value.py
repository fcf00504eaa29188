"""`jaxfin value`."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from jaxfin import io
from jaxfin.io.options import Options
from jaxfin.io.output import table_format
from jaxfin.io.recognise import open_as
from jaxfin.portfolio import Market, revalue
from jaxfin.portfolio.valuation import Valuation
from jaxfin.pricing.greeks import USUAL
from jaxfin_cli import display, flags

_MOST_SHOWN, _MOST_IN_JSON = 30, 10_000
# For display only: files and JSON are per unit and per year.
_DISPLAY = {"vega": ("vega/pt", 0.01), "theta": ("theta/day", 1 / 365), "rho": ("rho/bp", 1e-4)}


@flags.reads_a_table
def value(
    file: Annotated[str, flags.file_argument("A book of positions")],
    *,
    options: Options,
    market: Annotated[Path, typer.Option(help="A market file, as --save writes it.")],
    greeks: Annotated[
        str,
        typer.Option(
            help="Which Greeks, with commas between: these, vanna, volga, charm, or none."
        ),
    ] = ",".join(USUAL),
    fixings: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CURVE=FILE",
            help="The history of a curve's floating rate, for periods that have begun; may be "
            "repeated.",
        ),
    ] = None,
    skip_failed: Annotated[
        bool,
        typer.Option("--skip-failed", help="Value the other positions, and list those that fail."),
    ] = False,
    output: flags.Output = None,
    json: flags.Json = False,
) -> None:
    """Value a book, with its Greeks by position, by underlying and in total."""
    histories = flags.pairs("--fixings", fixings)
    flags.check_targets([file, market, *histories.values()], output)
    if output is not None:
        table_format(output)
    state, book = io.read_market(market), io.read_book(open_as(file, ("book",), options))
    tables = {name: io.read_yields(path) for name, path in histories.items()}
    added = {
        name: {**state.fixings.get(name, {}), **table.series()} for name, table in tables.items()
    }
    state = dataclasses.replace(state, fixings={**state.fixings, **added})
    names = [name for name in greeks.lower().replace(",", " ").split() if name != "none"]
    result = revalue(book, state, greeks=names, skip_failed=skip_failed)
    notes = [*book.notes, *_doubts(state, result)]
    notes += [f"{table.source}: {note}" for table in tables.values() for note in table.notes]
    if output is not None:
        io.write_table(result.by_position, output)
        notes.append(f"each position's Greeks, per unit and per year, are in {output}")
    if not json:
        _show(result, state)
        display.show_notes(notes)
        return
    if too_many := len(book) > _MOST_IN_JSON:
        notes.append(f"positions are listed for books of up to {_MOST_IN_JSON:,}; see --output")
    display.show_json(
        {
            "date": state.date,
            "total": result.total,
            "by_underlying": result.by_underlying,
            "positions": None if too_many else display.records(result.by_position),
            "failed": [failure._asdict() for failure in result.failures],
            "notes": notes,
        }
    )


def _doubts(market: Market, result: Valuation) -> list[str]:
    fits = {name: record.get("fit") for name, record in market.records.items()}
    doubted = [
        name
        for name, fit in fits.items()
        if isinstance(fit, dict) and fit.get("converged") is False
    ]
    notes = [
        f"the fit behind {name!r} did not converge"
        for name in doubted
        if name in result.by_underlying
    ]
    if simulated := np.count_nonzero(result.standard_errors):
        notes.append(
            f"{simulated:,} positions were valued by simulation, so their Greeks are noisy too; "
            f"the standard error of the total value is at most {result.standard_errors.sum():,.4g}"
        )
    ids = [name for name in result.book.column("id").tolist() if name]
    if repeats := len(ids) - len(set(ids)):
        notes.append(f"{repeats:,} positions repeat an earlier one's id; each was counted")
    return notes


def _show(result: Valuation, market: Market) -> None:
    def scaled(measures: Mapping[str, float]) -> list[float]:
        return [float(measures[name]) * _DISPLAY.get(name, ("", 1))[1] for name in result.measures]

    book, header = result.book, [_DISPLAY.get(name, (name,))[0] for name in result.measures]
    valued = np.flatnonzero(~np.isnan(result.measures["value"]))
    display.say(
        f"Value on {market.date} of {len(valued):,} positions: {result.total['value']:,.2f}", "bold"
    )
    if 0 < len(valued) <= _MOST_SHOWN:
        positions = [
            {name: column[row] for name, column in result.by_position.items()} for row in valued
        ]
        rows = [
            [p["id"] or p["line"], p["underlying"], f"{p['quantity']:,.10g}", *scaled(p)]
            for p in positions
        ]
        display.show_table(["id", "underlying", "quantity", *header], rows, labels=2)
    total = f"total, without {len(result.failures):,} failed" if result.failures else "total"
    sums = [*result.by_underlying.items(), (total, result.total)]
    display.show_table(
        ["underlying", *header], [[name, *scaled(measures)] for name, measures in sums]
    )
    if result.failures:
        display.say(
            f"{len(result.failures):,} of {len(book):,} positions are NOT in these totals:",
            "bold red",
        )
        for failure in result.failures[:_MOST_SHOWN]:
            display.say(f"  {failure}")
        if len(result.failures) > _MOST_SHOWN:
            display.say("  ... --output and --json list them all")
