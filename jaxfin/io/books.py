"""Books of positions."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxfin.io.containers import Source
from jaxfin.io.days import dates
from jaxfin.io.headers import BOOK, squash
from jaxfin.io.labels import call_put, choice
from jaxfin.io.numbers import numbers, rates
from jaxfin.io.options import Options
from jaxfin.io.output import unguard
from jaxfin.io.table import Table, open_table
from jaxfin.portfolio.book import COLUMNS, REQUIRED, Book
from jaxfin.portfolio.kinds import KINDS

_TYPES = {squash(name): name for name in KINDS} | {
    **dict.fromkeys(["europea", "europeo", "europeanoption", "opcioneuropea"], "european"),
    **dict.fromkeys(["zero", "zerocouponbond", "bonocero", "bonocuponcero"], "zero_bond"),
    **dict.fromkeys(["bond", "bono", "fixedbond", "fixedratebond"], "coupon_bond"),
    **dict.fromkeys(["tbill", "treasurybill", "cete", "cetes"], "bill"),
    **dict.fromkeys(["frn", "floater", "bonoflotante"], "floating_bond"),
    **dict.fromkeys(["irs", "ois", "interestrateswap"], "swap"),
    **dict.fromkeys(["futures", "futuro"], "future"),
    **dict.fromkeys(["americana", "americano", "americanoption", "opcionamericana"], "american"),
    **dict.fromkeys(["binary", "cashornothing", "cashdigital", "binaria"], "digital"),
    **dict.fromkeys(["barrieroption", "barrera"], "barrier"),
    **dict.fromkeys(["asianoption", "averageprice", "asiatica"], "asian"),
    "assetornothing": "asset_digital",
    "averagestrike": "floating_asian",
    "bermuda": "bermudan",
    "deposito": "deposit",
    **dict.fromkeys(["callable", "puttable", "puttablebond", "putablebond"], "callable_bond"),
    **dict.fromkeys(["amortizingnote", "indexamortizingnote", "ian"], "amortising_note"),
    **dict.fromkeys(["equity", "share", "shares", "accion", "spot"], "stock"),
    "creditdefaultswap": "cds",
    "corporatebond": "defaultable_bond",
    "efectivo": "cash",
    "stepupbond": "coupon_bond",
    "europeanswaption": "swaption",
    "inversefloater": "inverse_note",
    "rangeaccrual": "range_note",
}
_CHOICES = {
    "pay_receive": {
        "pay": "pay payer payfixed paga",
        "receive": "receive receiver rec receivefixed recibe",
    },
    "barrier_type": {
        f"{side}_{effect}": f"{side}{effect} {side}and{effect} {side[0]}{effect[0]}"
        for side in ("up", "down")
        for effect in ("in", "out")
    },
    "protection": {"buy": "buy buyer bought long compra", "sell": "sell seller sold short venta"},
    "knocked": {"yes": "yes y true 1 si verdadero", "no": "no n false 0 falso"},
}


def is_book(table: Table) -> bool:
    return "quantity" in table.columns(BOOK, strict=False)


def read_book(source: Source | Table, **options: Unpack[Options]) -> Book:
    """Read a book. An unreadable cell is an error here; a blank one is for `revalue` to judge."""
    table = open_table(source, **options)
    found = table.columns(BOOK)
    for name in REQUIRED:
        if name not in found:
            raise table.missing(f"the {name}", name)
    others = {
        header: c for c, header in enumerate(table.header) if header and c not in found.values()
    }
    if others:
        table.note(
            f"these columns are not used, except to group by: {', '.join(list(others)[:12])} (see "
            f"--column)"
        )
    labels = {header: _read(table, "id", column) for header, column in others.items()}
    # Columns are converted side by side, each with notes of its own so that their order is fixed.
    views = [dataclasses.replace(table, notes=[]) for _ in found]
    with ThreadPoolExecutor() as pool:
        columns = dict(zip(found, pool.map(_read, views, found, found.values()), strict=True))
    for note in (note for view in views for note in view.notes):
        table.note(note)
    return Book(
        columns, labels=labels, lines=table.lines, source=table.name, notes=tuple(table.notes)
    )


def _read(table: Table, name: str, column: int) -> Any:
    if name.endswith("call_put"):
        return call_put(table, column, required=False)
    if name in _CHOICES:
        return choice(table, column, _CHOICES[name], required=False)
    if name == "type":
        codes, uniques = pd.factorize(table.text(column))
        return np.array([_TYPES.get(squash(text), text) for text in uniques], object)[codes]
    match COLUMNS[name]:
        case "date":
            return dates(table, column, required=False)
        case "number":
            return numbers(table, column)
        case "rate":
            # Spreads are small: 0.1 may be ten basis points, written in percent.
            is_small = name in ("spread", "step_up", "step_limit")
            return rates(
                table,
                [column],
                f"{name} values",
                decimal_up_to=0.05 if is_small else 0.25,
                percent_above=np.inf if is_small else 0.5,
            )[:, 0]
        case _:
            text = table.text(column)
            return unguard(text) if table.delimiter else text
