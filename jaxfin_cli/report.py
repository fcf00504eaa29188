"""A book's risk on one page, which loads nothing and runs nothing. All text is escaped."""

import base64
from collections.abc import Callable, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

import calibration
import jaxfin
from calibration.book_risk import BookQuoteRisk
from jaxfin.io.output import replacing
from jaxfin.portfolio import revalue, stress
from jaxfin.portfolio.valuation import Valuation
from jaxfin.risk.books import BookRisk
from jaxfin_cli import display, plots, standard, tables
from jaxfin_cli.books import Job, money
from jaxfin_cli.tables import Table

_MOST_ROWS = 200
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def write_report(
    job: Job,
    valuation: Valuation | None = None,
    quotes: BookQuoteRisk | None = None,
    risk: tuple[str, BookRisk] | None = None,
    extra: Sequence[Table] = (),
) -> None:
    """If one was asked for. What the command has not found already is found here."""
    if job.report is None:
        return
    if valuation is None:
        with job.running("Valuing") as options:
            valuation = revalue(job.book, job.market, **options)
    figures = {
        "Value": money(valuation.total["value"], valuation.currency),
        "Positions": f"{len(job.book):,}",
    }
    if risk is not None:
        figures["VaR"] = money(risk[1].var, valuation.currency)
        figures["Expected shortfall"] = money(risk[1].expected_shortfall, valuation.currency)
    failed = [[str(x.line), x.id, x.reason] for x in valuation.failures]
    few = 0 < len(job.book) - len(failed) <= _MOST_ROWS // 4
    sections = {
        "Positions that failed": _alert(
            f"{len(failed):,} of {len(job.book):,} positions are NOT in any figure here."
        )
        + _table(Table("", ["line", "id", "reason"], failed, 3))
        if failed
        else "",
        "Value and Greeks": _table(tables.groups(valuation, job.by))
        + (_table(tables.positions(valuation)) if few else ""),
        "Profit and loss": _distribution(job, risk),
        "Scenarios": "".join(map(_table, extra))
        + _attempt(job, "scenarios", lambda: _scenarios(job)),
        "Risk to quotes": _attempt(job, "risk to quotes", lambda: _quote_risk(job, quotes)),
        "Models and their fits": _table(
            tables.fits(job.market, standard.underlyings(job.book, job.market))
        ),
        "Notes": "".join(f"<p class=note>{_text(note)}</p>" for note in job.notes),
    }
    title = _text(f"Risk of {Path(job.book.source).name} on {job.market.date}")
    cards = "".join(
        f"<div><span>{name}</span><strong>{_text(x)}</strong></div>" for name, x in figures.items()
    )
    style = (resources.files("jaxfin_cli") / "data" / "report.css").read_text("utf-8")
    page = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{style}</style></head><body><h1>{title}</h1>",
        f"<div class=cards>{cards}</div>",
        *(f"<section><h2>{name}</h2>{body}</section>" for name, body in sections.items() if body),
        f"<footer>jaxfin {jaxfin.__version__}</footer></body></html>\n",
    ]
    with replacing(job.report) as scratch:
        scratch.write_text("\n".join(page), encoding="utf-8")
    job.notes.append(f"the report is in {job.report}")


def _attempt(job: Job, what: str, make: Callable[[], str]) -> str:
    """A part that cannot be had says why, on the page and in the notes, and stops no other."""
    try:
        return make()
    except ValueError as error:
        job.notes.append(f"the report has no {what}: {error}")
        return _alert(str(error))


def _scenarios(job: Job) -> str:
    named = standard.usual(job.book, job.market)
    with job.running("Scenarios") as options:
        found = stress(
            job.book, job.market, named | {"ladder": standard.ladder()}, by=job.by, **options
        )
    ladder = tables.ladder(standard.SPOTS, standard.VOLS, found.pnl.pop("ladder"))
    others = tables.by_group(
        "Gain as curves move and time passes", "scenario", found.pnl, found.by_group
    )
    return _table(ladder, shaded=True) + _table(others)


def _quote_risk(job: Job, risk: BookQuoteRisk | None) -> str:
    if risk is None:
        with job.running("Risk to quotes") as options:
            risk = calibration.book_quote_risk(job.book, job.market, **options)
    return "".join(map(_table, tables.quote_risk(risk, 30)))


def _distribution(job: Job, risk: tuple[str, BookRisk] | None) -> str:
    if risk is None:
        return "<p class=note>Its distribution needs histories: run jaxfin var with --report.</p>"
    title, result = risk
    picture = "<p class=note>This method is a formula, with no scenarios to draw.</p>"
    if result.pnl is not None:
        image = base64.b64encode(
            plots.pnl_image(result.pnl, result.var, result.expected_shortfall)
        ).decode()
        source = f"data:image/svg+xml;base64,{image}"
        picture = f'<img alt="A histogram of the profits and losses" src="{source}">'
    return f"<p>{_text(title)}</p>{picture}{_table(tables.components(result, job.by))}"


def _text(value: Any) -> str:
    return escape(display.number(value) if isinstance(value, float) else display.printable(value))


def _alert(text: str) -> str:
    return f"<p class=alert>{_text(text)}</p>"


def _table(table: Table, shaded: bool = False) -> str:
    rows = list(table.rows)
    if (hidden := len(rows) - _MOST_ROWS) > 1:  # The last row may be a total.
        rows[_MOST_ROWS - 1 : -1] = [
            [f"{hidden:,} more; --json has all", *[""] * (len(table.header) - 1)]
        ]
    largest = max((abs(x) for row in rows for x in row if isinstance(x, float)), default=0)

    def cell(tag: str, place: int, value: Any) -> str:
        look = " class=text" if place < table.labels else ""
        if shaded and isinstance(value, float) and value:
            colour = "40,120,200" if value > 0 else "215,80,50"
            look = f' style="background:rgba({colour},{0.55 * abs(value) / largest:.2f})"'
        return f"<{tag}{look}>{_text(value)}</{tag}>"

    lines = (
        f"<tr>{''.join(cell(tag, place, value) for place, value in enumerate(row))}</tr>"
        for tag, row in [("th", table.header), *(("td", row) for row in rows)]
    )
    caption = f"<h3>{_text(table.title)}</h3>" if table.title else ""
    return f"<div class=table>{caption}<table>{''.join(lines)}</table></div>"
