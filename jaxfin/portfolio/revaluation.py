"""The value and the Greeks of each position of a book."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from jaxfin.models.credit.base import Credit
from jaxfin.portfolio.blocks import Options, Run
from jaxfin.portfolio.book import Book
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.valuation import Valuation
from jaxfin.pricing.credit_quotes import jump_to_default
from jaxfin.pricing.greeks import CREDIT, SHIFTS, USUAL, check_greek, compiled_greeks, has_greek

JUMP = "jump_to_default"


def revalue(
    book: Book, market: Market, *, greeks: Iterable[str] | None = None, **options: Unpack[Options]
) -> Valuation:
    """The value and `greeks` of every position, as of the market's date.

    By default these are the usual five; and if the book has a credit, "spread_delta" and
    "jump_to_default" too. A position that cannot be valued is an error, which names its line and
    the reason. With `skip_failed` the others are valued, and it is listed in the result's
    `failures`.
    """
    if greeks is None:
        credits = [name for name, model in market.models.items() if isinstance(model, Credit)]
        greeks = USUAL + (*CREDIT, JUMP) * bool(
            credits and np.isin(book.column("underlying"), credits).any()
        )
    names = [greeks] if isinstance(greeks, str) else [name for name in greeks if name != "price"]
    for name in set(names) - {JUMP}:
        check_greek(name)
    run, errors = Run(book, market, **options), np.zeros(len(book))
    measures = {name: np.full(len(book), np.nan) for name in ["value", *names]}
    wanted = tuple(name for name in (*SHIFTS, JUMP) if name in ("price", *names))
    for block, (found, noise) in run.once(lambda block: block.task(_greeks, wanted)):
        sound = np.all([np.isfinite(values) for values in found.values()], axis=0)
        run.fail(block, ~sound)
        cells, found["value"] = block.used & sound, found.pop("price")
        rows = block.rows[cells]
        scale = run.sizes[rows] * run.rates[rows]
        for name, values in measures.items():
            values[rows] = found[name][cells] * scale + 0.0 if name in found else 0  # Not -0.
        if noise:
            errors[rows] = noise["price"][cells] * np.abs(scale)
    return Valuation(book, measures, run.failures(), errors, run.conversion.currency)


def _greeks(
    names: tuple[str, ...], pricer: Any, method: Any, instrument: Any, model: Any, sizes: Any
) -> Any:
    own = tuple(name for name in names if name != JUMP and has_greek(model, name))
    found = compiled_greeks(own, pricer, method, instrument, model)
    if JUMP in names and isinstance(model, Credit):
        found = found[0] | {JUMP: jump_to_default(instrument, model)}, found[1]
    return [{name: x + 0 * sizes for name, x in part.items()} for part in found]
