"""`jaxfin read`."""

from typing import Annotated

from jaxfin import io
from jaxfin.io.chains.chain import Chain
from jaxfin.io.containers.options import Options
from jaxfin_cli import flags
from jaxfin_cli.output import display


@flags.reads_a_table
def read(
    file: Annotated[
        str, flags.file_argument("A chain, a table of rates, a price history or a book")
    ],
    *,
    options: Options,
    date: flags.Date = None,
    name: flags.Name = None,
    expiry: flags.Expiry = None,
    exercise: flags.Exercise = None,
    output: flags.Output = None,
    json: flags.Json = False,
) -> None:
    """Show how a file is understood, and convert it to a tidy table."""
    flags.check_targets([file], output)
    tidy = io.read(file, date=date, name=name, expiry=expiry, exercise=exercise, **options)
    frame = tidy.frame.dropna(axis="columns", how="all")
    if output is not None:
        io.write_table(tidy.whole().dropna(axis="columns", how="all"), output)
    facts = (
        {"date": tidy.date, "spot": tidy.spot, "american": tidy.american, "in_coins": tidy.in_coins}
        if isinstance(tidy, Chain)
        else {}
    )
    if json:
        display.show_json(
            {"kind": tidy.kind, **facts, "rows": display.records(frame), "notes": tidy.notes}
        )
        return
    known = "".join(
        f", {name} {fact}"
        for name, fact in facts.items()
        if fact is not None and name in ("date", "spot")
    )
    display.say(f"{tidy.source}: {tidy.kind}, {len(frame):,} rows{known}", "bold")
    shown = display.records(frame if len(frame) <= 12 else frame.iloc[[*range(6), *range(-6, 0)]])
    rows = [
        ["" if x is None else f"{x:.10g}" if isinstance(x, float) else x for x in row.values()]
        for row in shown
    ]
    if len(frame) > 12:
        rows.insert(6, ["..."])
    display.show_table(list(frame.columns), rows, labels=0)
    display.show_notes(tidy.notes)
