"""Value a book: group its positions by kind, pack each group, and run it in compiled blocks."""

import dataclasses
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxfin.core.arrays import Floats, Integers
from jaxfin.core.batch import stack
from jaxfin.core.model import Model
from jaxfin.core.packing import factorize, pad_rows, padded_size, tile
from jaxfin.instruments.base import Instrument
from jaxfin.methods.monte_carlo import MonteCarlo
from jaxfin.portfolio.book import Book
from jaxfin.portfolio.kinds import KINDS, SPECIAL
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.terms import Kind, Terms
from jaxfin.portfolio.valuation import Failure, Valuation
from jaxfin.pricing.choice import choose
from jaxfin.pricing.greeks import USUAL, check_greek, greeks, has_greek
from jaxfin.pricing.packed import sharing_groups, take_rows, take_tiles

_RESOLVED_AT_ONCE = 2**15  # Positions whose cash flows are held on the host together.
_BLOCK = 2**12  # Positions in one compiled call.


def revalue(
    book: Book, market: Market, *, greeks: Iterable[str] = USUAL, skip_failed: bool = False
) -> Valuation:
    """The value and `greeks` of every position, as of the market's date.

    A position that cannot be valued is an error, which names its line and the reason. With
    `skip_failed` the others are valued, and it is listed in the result's `failures`.
    """
    names = [greeks] if isinstance(greeks, str) else [name for name in greeks if name != "price"]
    for name in names:
        check_greek(name)
    measures = {name: np.full(len(book), np.nan) for name in ["value", *names]}
    errors = np.zeros(len(book))
    reasons: dict[int, str] = {}
    everything = Terms(book, np.arange(len(book)), market, reasons)
    multiplier = everything.get("multiplier", 1.0)
    everything.fail(~(multiplier > 0), "multiplier must be above 0, got {}", multiplier)
    size = everything.get("quantity") * multiplier

    codes, underlyings = factorize(book.column("underlying"))
    for kind, group in _groups(everything, codes, underlyings):
        for rows, instrument in _resolved(kind, dataclasses.replace(everything, rows=group)):
            present, which = np.unique(codes[rows], return_inverse=True)
            models = [market.models[underlyings[code]] for code in present]
            unit, unit_errors = _unit_greeks(instrument, models, which, names)
            errors[rows] = unit_errors * np.abs(size[rows])
            for name, values in unit.items():
                measures[name][rows] = values * size[rows] + 0.0  # Adding 0 turns -0 into 0.

    unsound = ~np.all([np.isfinite(values) for values in measures.values()], axis=0)
    for row in np.flatnonzero(unsound).tolist():
        reasons.setdefault(row, "the pricing method gave no finite result")
    for values in measures.values():
        values[unsound] = np.nan
    ids = book.column("id")
    failures = tuple(
        Failure(int(book.lines[row]), ids[row], reasons[row]) for row in sorted(reasons)
    )
    if failures and not skip_failed:
        listing = [
            *map(str, failures[:20]),
            *[f"and {len(failures) - 20:,} more"] * (len(failures) > 20),
        ]
        raise ValueError(
            f"{book.source}: {len(failures):,} of {len(book):,} positions cannot be valued "
            f"(--skip-failed values the rest):\n  " + "\n  ".join(listing)
        )
    return Valuation(book, measures, failures, np.where(unsound, 0, errors))


def _groups(
    terms: Terms, codes: Integers, underlyings: list[str]
) -> Iterator[tuple[Kind, Integers]]:
    """Rows of one type, which are alike in what that type shares and whose models stack."""
    models, (kinds, kind_names) = terms.market.models, factorize(terms.get("type"))
    unknown = np.array([name not in KINDS for name in kind_names], bool)[kinds]
    terms.fail(unknown, f"type must be one of {', '.join(KINDS)}, got {{}}", terms.get("type"))
    absent = np.array([name not in models for name in underlyings], bool)[codes]
    listing = ", ".join(list(models)[:10]) or "nothing"
    terms.fail(absent, f"the market has no '{{}}'; it has {listing}", terms.get("underlying"))

    layouts: dict[Any, int] = {}
    families = np.array(
        [layouts.setdefault(_layout(models.get(name)), len(layouts)) for name in underlyings], int
    )
    sound = terms.sound()
    for code, name in enumerate(kind_names):
        if not len(rows := np.flatnonzero(sound & (kinds == code))):
            continue
        shared = [_codes(terms.book.column(column)[rows]) for column in KINDS[name].shared]
        keys = np.array([*shared, families[codes[rows]]])
        order = np.lexsort([codes[rows], *keys])
        for group in np.split(rows[order], np.flatnonzero(np.diff(keys[:, order]).any(0)) + 1):
            for start in range(0, len(group), _RESOLVED_AT_ONCE):
                yield KINDS[name], group[start : start + _RESOLVED_AT_ONCE]


def _codes(values: NDArray[Any]) -> Integers:
    return factorize(np.nan_to_num(values, nan=-1) if values.dtype == float else values)[0]


def _layout(model: Model | None) -> Any:
    leaves, structure = jax.tree.flatten(model)
    return structure, tuple(map(np.shape, leaves))


def _resolved(kind: Kind, terms: Terms) -> Iterator[tuple[Integers, Instrument]]:
    """The instruments of the positions that are sound. The others are given their reasons."""
    instrument, cause = None, ""
    terms.refuse(*(name for name in SPECIAL if name not in kind.takes))
    try:
        with np.errstate(invalid="ignore"):  # Blank terms are NaN.
            instrument = kind.resolve(terms)
        choose(instrument, terms.market.models[terms.shared("underlying")], None)
    except ValueError as error:
        cause = re.sub(r" at index (\d+|\(.*?\))", "", str(error))
    parts: list[Integers] = []
    if not (sound := terms.sound()).all():
        parts = [terms.rows[sound]]
    elif instrument is not None and not cause:
        yield terms.rows, instrument
    elif instrument is None and len(terms.rows) > 1:
        parts = np.array_split(terms.rows, 2)  # Halving finds the positions that are at fault.
    else:
        terms.fail(True, cause)
    for rows in filter(len, parts):
        yield from _resolved(kind, dataclasses.replace(terms, rows=rows))


def _unit_greeks(
    instrument: Instrument, models: Sequence[Model], which: Integers, names: Sequence[str]
) -> tuple[dict[str, Floats], Floats]:
    """The measures of one unit of each item under its own model, and the value's standard error."""
    _, method = choose(instrument, models[0], None)
    stacked = stack(jax.device_get(models))
    # A row of a tile shares its model as well as its expiry, and a model may hold long curves.
    row_cost = method.shared_cost + sum(map(np.size, jax.tree.leaves(models[0]))) / 16
    tiles = tile(sharing_groups(instrument, which, len(which)), row_cost)
    count, width = tiles.items.shape
    rows = min(padded_size(count), _BLOCK // width)
    tiles = pad_rows(tiles, -(-count // rows) * rows)

    own = [name for name in names if has_greek(models[0], name)]
    result = {name: np.zeros(len(which)) for name in ["value", *names]}
    errors = np.zeros(len(which))
    for start in range(0, count, rows):
        index, used = tiles.items[start : start + rows], tiles.used[start : start + rows]
        block = greeks(
            take_tiles(instrument, index), take_rows(stacked, which[index[:, :1]]), names=own
        )
        for name, values in block.items():
            result["value" if name == "price" else name][index[used]] = np.asarray(values)[used]
        if isinstance(method, MonteCarlo):
            errors[index[used]] = np.asarray(block.standard_error.price)[used]
    return result, errors
