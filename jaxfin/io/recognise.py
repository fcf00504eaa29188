"""Tell the kind of a file from its columns, and read it."""

from collections.abc import Callable
from typing import Any, Unpack

import pandas as pd

from jaxfin.io import books, chains, credit, histories, rate_quotes, scenarios, transitions, yields
from jaxfin.io.containers import Source
from jaxfin.io.options import Options
from jaxfin.io.table import Table, open_table
from jaxfin.io.tidy import Tidy


def _read_book(table: Table) -> Tidy:
    book = books.read_book(table)
    return Tidy("book", table.name, pd.DataFrame({"line": book.lines, **book.columns}), book.notes)


# The first test that a table passes decides, so the more particular ones come first.
_KINDS: dict[str, tuple[Callable[[Table], bool], Callable[[Table], Tidy]]] = {
    "book": (books.is_book, _read_book),
    "scenarios": (scenarios.is_scenarios, scenarios.tidy_scenarios),
    "option chain": (chains.is_chain, chains.read_chain),
    "swaption vols": (rate_quotes.is_vol_matrix, rate_quotes.read_swaption_vols),
    "rating transitions": (transitions.is_transitions, transitions.read_transitions),
    "default swap quotes": (credit.is_cds_quotes, credit.read_cds_quotes),
    "losses": (credit.is_losses, credit.read_losses),
    "swap quotes": (rate_quotes.is_swap_quotes, rate_quotes.read_swap_quotes),
    "yield table": (yields.is_yields, yields.read_yields),
    "discount factors": (rate_quotes.is_discounts, rate_quotes.read_discounts),
    "curve parameters": (rate_quotes.is_parameters, rate_quotes.read_parameters),
    "price history": (histories.is_history, histories.read_history),
}


def kind_of(table: Table) -> str | None:
    return next((kind for kind, (test, _) in _KINDS.items() if test(table)), None)


def open_as(source: Source, kinds: tuple[str, ...], options: Options) -> Table:
    """Open a table, and refuse one that is plainly of another kind than those wanted."""
    table = open_table(source, **options)
    kind = kind_of(table)
    if kind not in (None, "price history", *kinds) and not any(_KINDS[k][0](table) for k in kinds):
        raise table.error(f"its columns are those of: {kind}. This needs: {' or '.join(kinds)}")
    return table


def read(source: Source, *, date: Any = None, **options: Unpack[Options]) -> Tidy:
    """Read a file of any known kind. `date` is the day of an option chain's quotes."""
    table = open_table(source, **options)
    kind = kind_of(table)
    if kind is None:
        raise table.missing(f"what is needed for any of: {', '.join(_KINDS)}", "NAME")
    return chains.read_chain(table, date=date) if kind == "option chain" else _KINDS[kind][1](table)
