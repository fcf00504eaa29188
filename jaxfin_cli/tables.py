"""A book's results as tables, for the terminal and the report alike."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from calibration.book_risk import BookQuoteRisk, Hedge
from jaxfin.io.market_file import model_name
from jaxfin.portfolio import Book, Market
from jaxfin.portfolio.valuation import Valuation
from jaxfin.risk.books import BookRisk
from jaxfin_cli import display

# For display only: files and JSON are per unit and per year.
_GREEKS = {
    "vega": ("vega/pt", 0.01),
    "theta": ("theta/day", 1 / 365),
    "rho": ("rho/bp", 1e-4),
    "spread_delta": ("CS01", 1e-4),
    "jump_to_default": ("jump to default", 1),
}
_STEPS = {"spot": "1%", "parameter": "1%", "vol": "1 pt"}


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    labels: int = 1
    """How many of the first columns are text."""

    def show(self) -> None:
        if self.title:
            display.say(self.title)
        display.show_table(self.header, self.rows, labels=self.labels)


def _greeks(result: Valuation) -> list[str]:
    return [_GREEKS.get(name, (name,))[0] for name in result.measures]


def _scaled(result: Valuation, measures: Mapping[str, float]) -> list[float]:
    return [float(measures[name]) * _GREEKS.get(name, ("", 1))[1] for name in result.measures]


def positions(result: Valuation) -> Table:
    columns = result.by_position
    found = [
        {name: x[row] for name, x in columns.items()}
        for row in np.flatnonzero(~np.isnan(columns["value"]))
    ]
    rows = [
        [p["id"] or p["line"], p["underlying"], f"{p['quantity']:,.10g}", *_scaled(result, p)]
        for p in found
    ]
    return Table("", ["id", "underlying", "quantity", *_greeks(result)], rows, 2)


def groups(result: Valuation, by: Sequence[str]) -> Table:
    total = f"total, without {len(result.failures):,} failed" if result.failures else "total"
    sums = [*result.by(by).items(), (total, result.total)]
    return Table(
        "", [" / ".join(by), *_greeks(result)], [[name, *_scaled(result, x)] for name, x in sums]
    )


def quote_risk(risk: BookQuoteRisk, most: int) -> list[Table]:
    """The sums by kind of quote, and the `most` that matter most."""
    names, kinds, labels, quotes, slopes = risk.quotes.values()
    gains, sums = slopes * risk.steps, dict[tuple[str, str], list[float]]()
    for name, kind, gain in zip(names, kinds, gains.tolist(), strict=True):
        sums.setdefault((name, kind), []).append(gain)
    totals = [
        [name, kind.replace("_", " "), _STEPS.get(kind, "1 bp"), f"{len(x):,}", _cents(sum(x))]
        for (name, kind), x in sums.items()
    ]
    largest = np.sort(
        np.argsort(-np.abs(gains), kind="stable")[: min(most, np.count_nonzero(gains))]
    )
    rows = [
        [
            names[i],
            kinds[i].replace("_", " "),
            labels[i],
            _STEPS.get(kinds[i], "1 bp"),
            f"{quotes[i]:.6g}",
            _cents(gains[i]),
        ]
        for i in largest
    ]
    return [
        Table(
            "Gain if the quotes of a kind all rise",
            ["underlying", "kind", "by", "quotes", "gain"],
            totals,
            3,
        ),
        Table(
            f"Gain if one rises: the largest {len(rows):,} of {len(gains):,}",
            ["underlying", "kind", "quote", "by", "level", "gain"],
            rows,
            4,
        ),
    ]


def _cents(amount: Any) -> float:
    """Without the rounding error of a risk that is 0."""
    return round(float(amount), 6) + 0.0


def hedges(book: Book, hedge: Hedge) -> Table:
    columns = book.lines, *map(book.column, ("id", "type", "underlying", "quantity")), hedge.amounts
    rows = [
        [name or line, kind, on, float(size * amount)]
        for line, name, kind, on, size, amount in zip(*columns, strict=True)
    ]
    return Table(
        f"Hedges, which leave {hedge.remaining:.1%} of the risk",
        ["id", "type", "underlying", "quantity"],
        rows,
        3,
    )


def by_group(
    title: str, corner: str, totals: Mapping[str, Any], parts: Mapping[str, Mapping[str, Any]]
) -> Table:
    """A row for each of the `totals`, with a column for each group if there are a few."""
    shown = parts if 1 < len(parts) <= 6 else {}
    rows = [
        [name, _cents(total), *(_cents(x[name]) for x in shown.values())]
        for name, total in totals.items()
    ]
    return Table(title, [corner, "total", *shown], rows)


def ladder(spots: Sequence[float], vols: Sequence[float], pnl: Any) -> Table:
    rows = [
        [f"{100 * spot:+.4g}%", *map(_cents, row)] for spot, row in zip(spots, pnl, strict=True)
    ]
    return Table(
        "Gain if every spot and vol moves",
        ["spot", *(f"vol {100 * x:+.4g} pt" for x in vols)],
        rows,
    )


def components(risk: BookRisk, by: Sequence[str]) -> Table:
    rows = [
        [name, *map(_cents, parts)]
        for name, parts in sorted(risk.by_group.items(), key=lambda x: -x[1][1])
    ]
    return Table(
        "",
        [" / ".join(by), "part of VaR", "part of expected shortfall"],
        [*rows, ["total", risk.var, risk.expected_shortfall]],
    )


def fits(market: Market, names: Sequence[str]) -> Table:
    rows = []
    for name in names:
        fit = market.records.get(name, {}).get("fit")
        fit = fit if isinstance(fit, dict) and isinstance(fit.get("rmse"), float) else None
        cells = ["not fitted", "", "", ""]
        if fit is not None:
            quotes = fit.get("quotes", {})
            in_points = quotes.get("quoted", quotes.get("kind")) == "vols"
            error = (
                f"{100 * fit['rmse']:.3f} vol points"
                if in_points
                else f"{1e4 * fit['rmse']:.3f} bp"
            )
            count = len(quotes.get("vol", quotes.get("rate", quotes.get("spread", ()))))
            cells = [
                str(fit.get("source", "")),
                "converged" if fit.get("converged") else "NOT CONVERGED",
                f"{count:,}" * bool(count),
                error,
            ]
        rows.append([name, model_name(type(market.models[name])), *cells])
    return Table("", ["name", "model", "source", "status", "quotes", "RMSE"], rows, 4)
