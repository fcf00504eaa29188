"""One pass over a book: group its positions by kind, resolve them, and pack them into blocks."""

import dataclasses
import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypedDict, Unpack

import jax
import numpy as np
from numpy.typing import NDArray

from jaxfin.core.arrays import Flags, Floats, Integers
from jaxfin.core.batch import map_arrays
from jaxfin.core.devices import breadth
from jaxfin.core.packing import Tiles, factorize, pad_rows, padded_size, tile
from jaxfin.methods.base import Method
from jaxfin.portfolio.book import Book, Grouping
from jaxfin.portfolio.currencies import conversion
from jaxfin.portfolio.execution import Kernel, Task, results
from jaxfin.portfolio.families import Family, families
from jaxfin.portfolio.kinds import KINDS, SPECIAL
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.terms import Kind, Terms
from jaxfin.portfolio.valuation import Failure
from jaxfin.pricing.choice import RefusedError, choose
from jaxfin.pricing.packed import sharing_groups, take_tiles
from jaxfin.pricing.table import TABLE

_RESOLVED_AT_ONCE = 2**15  # Positions whose cash flows are held on the host together.
_BLOCK = 2**12  # Positions in one compiled call on a CPU.
NOT_FINITE = "the pricing method gave no finite result"


class Options(TypedDict, total=False):
    """What every function of a book and a market takes."""

    currency: str | None
    """The currency in which to report, in place of the market's."""
    skip_failed: bool
    """List the positions that cannot be valued and go on, rather than raise an error."""
    scheduler: Any
    """The address of a Dask scheduler, or a client of one, whose workers then do the pricing."""
    progress: Callable[[float], None] | None
    """It is told the share of the book that is done."""


class Block(NamedTuple):
    """Tiles of positions. A tile has one underlying, currency, group and expiry."""

    rows: Integers
    used: Flags
    """The book's row in each cell, and which cells are not padding."""
    sizes: Floats
    instrument: Any
    family: Family
    members: Integers
    """Each tile's place in the family."""
    row: int
    method: Method

    def task(self, kernel: Kernel, settings: Hashable, *more: Any) -> Task:
        arrays = self.instrument, self.family.take(self.members), self.sizes, *more
        return Task(kernel, settings, self.row, self.method, arrays)


class Run:
    """A book in a market, with a record of the positions that fail."""

    def __init__(
        self,
        book: Book,
        market: Market,
        by: Grouping = (),
        apart: Mapping[str, Hashable] | None = None,
        **options: Unpack[Options],
    ) -> None:
        if unknown := options.keys() - Options.__annotations__.keys():
            raise TypeError(f"there is no option {min(unknown)!r}")
        self.book, self.market, self.options = book, market, options
        self.groups, self.labels = book.groups(by)
        self._terms = terms = Terms(book, np.arange(len(book)), market, {})
        multiplier = terms.get("multiplier", 1.0)
        terms.fail(~(multiplier > 0), "multiplier must be above 0, got {}", multiplier)
        self.sizes = terms.get("quantity") * multiplier
        self._codes, self.underlyings = factorize(book.column("underlying"))
        self.conversion = conversion(terms, self._codes, self.underlyings, options.get("currency"))
        self.rates = self.conversion.rates(market)[self.conversion.codes]
        """What converts each position's values."""
        self._families = families(
            market, filter(market.models.__contains__, self.underlyings), apart
        )
        self._members = np.array(
            [self._families.get(x, (None, 0))[1] for x in self.underlyings], int
        )
        self._shapes: dict[Hashable, tuple[int, int]] = {}

    def map(
        self, tasks: Callable[[Block], Iterable[tuple[Any, float, Task]]]
    ) -> Iterator[tuple[Block, Any, Any]]:
        """Each block with the tag and the result of each of its tasks, which has a share of it."""
        tagged = (
            ((block, tag, share), task)
            for block in self._blocks()
            for tag, share, task in tasks(block)
        )
        progress, done = self.options.get("progress"), 0.0
        for (block, tag, share), result in results(tagged, self.options.get("scheduler")):
            yield block, tag, result
            done += share * block.used.sum()
            if progress is not None:
                progress(min((done + len(self._terms.reasons)) / len(self.book), 1))

    def once(self, task: Callable[[Block], Task]) -> Iterator[tuple[Block, Any]]:
        return (
            (block, result) for block, _, result in self.map(lambda block: [(None, 1, task(block))])
        )

    def fail(self, block: Block, bad: Flags, reason: str = NOT_FINITE) -> None:
        for row in block.rows[block.used & bad].tolist():
            self._terms.reasons.setdefault(row, reason)

    def failure(self, row: int, reason: str) -> Failure:
        return Failure(int(self.book.lines[row]), self.book.column("id")[row], reason)

    def failures(self) -> tuple[Failure, ...]:
        """Those so far. They are an error, unless they may be skipped."""
        failures = tuple(self.failure(*item) for item in sorted(self._terms.reasons.items()))
        if failures and not self.options.get("skip_failed"):
            listing = [
                *map(str, failures[:20]),
                *[f"and {len(failures) - 20:,} more"] * (len(failures) > 20),
            ]
            raise ValueError(
                f"{self.book.source}: {len(failures):,} of {len(self.book):,} positions cannot be "
                f"valued "
                f"(--skip-failed values the rest):\n  " + "\n  ".join(listing)
            )
        return failures

    def _blocks(self) -> Iterator[Block]:
        # The largest group of a layout sets the shape of the blocks, and the others reuse its code.
        for kind, rows in sorted(self._groups(), key=lambda group: -len(group[1])):
            for part in np.array_split(rows, math.ceil(len(rows) / _RESOLVED_AT_ONCE)):
                yield from self._resolved(kind, dataclasses.replace(self._terms, rows=part))

    def _groups(self) -> Iterator[tuple[Kind, Integers]]:
        """Rows of one type, which are alike in what that type shares and whose models stack."""
        terms, models, codes = self._terms, self.market.models, self._codes
        kinds, kind_names = factorize(terms.get("type"))
        unknown = np.array([name not in KINDS for name in kind_names], bool)[kinds]
        terms.fail(unknown, f"type must be one of {', '.join(KINDS)}, got {{}}", terms.get("type"))
        absent = np.array([name not in models for name in self.underlyings], bool)[codes]
        listing = ", ".join(list(models)[:10]) or "nothing"
        terms.fail(absent, f"the market has no '{{}}'; it has {listing}", terms.get("underlying"))

        family = np.array([id(self._families.get(name, [None])[0]) for name in self.underlyings])
        family, sound = factorize(family)[0][codes], terms.sound()
        for code, name in enumerate(kind_names):
            if not len(rows := np.flatnonzero(sound & (kinds == code))):
                continue
            shared = [_codes(self.book.column(column)[rows]) for column in KINDS[name].shared]
            keys = np.array([*shared, family[rows]])
            order = np.lexsort([codes[rows], *keys])
            for group in np.split(rows[order], np.flatnonzero(np.diff(keys[:, order]).any(0)) + 1):
                yield KINDS[name], group

    def _resolved(self, kind: Kind, terms: Terms) -> Iterator[Block]:
        """The blocks of the positions that are sound. The others are given their reasons."""
        blocks, cause, is_general = [], "", False
        terms.refuse(*(name for name in SPECIAL if name not in kind.takes))
        try:
            with np.errstate(invalid="ignore"):  # Blank terms are NaN.
                instrument = kind.resolve(terms)
            if terms.sound().all():
                is_general = True
                blocks = self._packed(instrument, terms.rows)
        except ValueError as error:
            cause = re.sub(r" at index (\d+|\(.*?\))", "", str(error))
            is_general = is_general and not isinstance(error, RefusedError)
        parts: list[Integers] = []
        if not (sound := terms.sound()).all():
            parts = [terms.rows[sound]]
        elif not cause:
            yield from blocks
        elif len(terms.rows) > 1 and not is_general:
            parts = np.array_split(terms.rows, 2)  # Halving finds the positions that are at fault.
        else:
            terms.fail(True, cause)
        for rows in filter(len, parts):
            yield from self._resolved(kind, dataclasses.replace(terms, rows=rows))

    def _packed(self, instrument: Any, rows: Integers) -> list[Block]:
        family, first = self._families[self.underlyings[self._codes[rows[0]]]]
        context = np.stack([self._codes[rows], self.conversion.codes[rows], self.groups[rows]], 1)
        groups = sharing_groups(instrument, context, len(rows))
        own = map_arrays(lambda array, axes: str(array.shape[array.ndim - axes :]), instrument)
        key = jax.tree.structure(own), tuple(jax.tree.leaves(own)), id(family)
        if key not in self._shapes:
            # A tile shares its model as well as its expiry, and a model may hold long curves.
            size = sum(leaf[0].size for leaf in jax.tree.leaves(family.stacked))
            method = choose(
                instrument[0] if instrument.shape else instrument, family.models[first], None
            )[1]
            count, width = tile(groups, method.shared_cost + size / 16).items.shape
            self._shapes[key] = (
                padded_size(math.ceil(count / math.ceil(count * width / (_BLOCK * breadth())))),
                width,
            )
        count, width = self._shapes[key]
        tiles = tile(groups, 0, width)
        tiles = pad_rows(tiles, math.ceil(len(tiles.items) / count) * count)
        pieces = zip(
            *(np.split(x, len(x) // count) for x in (tiles.items, tiles.used)), strict=True
        )
        return [self._block(instrument, rows, family, Tiles(*piece)) for piece in pieces]

    def _block(self, instrument: Any, rows: Integers, family: Family, tiles: Tiles) -> Block:
        def spread(array: Any, axes: int) -> Any:
            return (
                array
                if array.ndim > axes
                else np.broadcast_to(array, (len(cells), 1, *array.shape))
            )

        cells = rows[tiles.items]
        members, terms = (
            self._members[self._codes[cells[:, 0]]],
            map_arrays(spread, take_tiles(instrument, tiles.items)),
        )
        pricer, method = choose(terms, family.take(members), None)
        row = next(place for place in range(-len(TABLE), 0) if TABLE[place].pricer is pricer)
        return Block(
            cells, tiles.used, self.sizes[cells] * tiles.used, terms, family, members, row, method
        )


def _codes(values: NDArray[Any]) -> Integers:
    return factorize(np.nan_to_num(values, nan=-1) if values.dtype == float else values)[0]
