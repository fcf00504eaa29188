"""The one table reader: find the header, set aside what is not data, and find columns by name."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxfin.core.arrays import Flags, Integers
from jaxfin.io.containers import HEAD, Grid, Source, blanks, read_grid, source_name
from jaxfin.io.headers import Vocabulary, is_known, key, plain, squash
from jaxfin.io.options import Options, check_options

_FOOTER = re.compile(
    r"(grand |sub)?total(es|s)?\b|(sum|suma|source|fuente|notes?|notas?|average|count)\b"
)


@dataclasses.dataclass
class Table:
    """The data rows of a file, with what is needed to interpret them and to point at a fault."""

    name: str
    header: list[str]
    cells: pd.DataFrame
    lines: Integers
    title: list[list[str]]
    """The rows above the header."""
    delimiter: str | None
    options: Options
    notes: list[str]
    """What had to be assumed, or was left out."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def error(self, cause: str, column: int | None = None, row: Any = None) -> ValueError:
        line = "" if row is None else f", line {self.lines[row]}"
        where = "" if column is None else f", column {self.header[column] or column + 1!r}"
        return ValueError(f"{self.name}{line}{where}: {cause}")

    def reject(self, column: int, bad: Flags, cause: str) -> None:
        """Raise for the first of the `bad` rows, showing its cell."""
        if np.any(bad):
            row = int(np.argmax(bad))
            cell = str(self.cells[column].iloc[row])
            more = f" (and {np.sum(bad) - 1:,} more like it)" if np.sum(bad) > 1 else ""
            raise self.error(f"{repr(cell[:60]) if cell else 'a blank'} {cause}{more}", column, row)

    def text(self, column: int) -> "pd.Series[str]":
        cells = self.cells[column]
        return cells.astype(str).where(cells.notna(), "") if cells.dtype.kind in "fiuM" else cells

    def columns(self, vocabulary: Vocabulary, *, strict: bool = True) -> dict[str, int]:
        """The position of each of our columns that the table has.

        When `strict`, a repeated header or a mapping that does not fit is an error.
        """
        found = {}
        for ours, theirs in (self.options.get("column") or {}).items():
            places = [i for i, header in enumerate(self.header) if squash(header) == squash(theirs)]
            if ours in vocabulary and places:
                found[ours] = places[0]
            elif strict and places:
                raise self.error(
                    f"--column {ours}={theirs}: our columns are {', '.join(vocabulary)}"
                )
        keys = [
            None if i in found.values() else key(header) for i, header in enumerate(self.header)
        ]
        for ours, words in vocabulary.items():
            word = next((word for word in words if word in keys), None)
            if word is not None and ours not in found:
                if strict and keys.count(word) > 1:
                    raise self.error("there are two columns of this name", keys.index(word))
                found[ours] = keys.index(word)
        return found

    def missing(self, what: str, name: str) -> ValueError:
        headers = ", ".join(header for header in self.header[:30] if header)
        return self.error(
            f"no column gives {what}; name it with --column {name}=HEADER. It has: {headers:.400}"
        )

    def rows(self, keep: Flags) -> "Table":
        """Some of the rows. The notes are shared with this table."""
        return dataclasses.replace(
            self, cells=self.cells[keep].reset_index(drop=True), lines=self.lines[keep]
        )


def open_table(source: Source | Table, **options: Unpack[Options]) -> Table:
    if isinstance(source, Table):
        return source
    check_options(options)
    name, mapping = source_name(source), options.get("column") or {}
    mapped = set(map(squash, mapping.values()))

    def score(row: Sequence[str]) -> tuple[int, int]:
        cells = {cell.strip()[:300] for cell in row} - {""}
        return sum(is_known(c) or (bool(mapped) and squash(c) in mapped) for c in cells), len(cells)

    try:
        grid = read_grid(source, score, options.get("sheet"))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    cells = grid.cells
    if not grid.commas and options.get("decimal") is None:
        options["decimal"] = "."
    if grid.header is None:
        head = cells.iloc[:HEAD].to_numpy().tolist()
        top = _header_row([score(row) for row in head])
        header, title = head[top], [[c for c in row if c] for row in head[:top] if any(row)]
    else:
        top, header, title = -1, [name.strip() for name in grid.header], []
    body = cells.iloc[top + 1 :].reset_index(drop=True)
    table = Table(
        name, header, body, grid.lines[top + 1 :], title, grid.delimiter, options, list(grid.notes)
    )
    for ours, theirs in mapping.items():
        if squash(theirs) not in map(squash, header):
            raise table.missing(f"{theirs!r}", ours)
    if early := [
        row for row in title if len(row) >= max(sum(map(bool, header)), 3) and "Last" not in row
    ]:
        table.note(
            f"{len(early)} full rows above the header on line {grid.lines[top]} were left out"
        )
    return _data_rows(table, grid)


def _header_row(scores: list[tuple[int, int]]) -> int:
    """The first row with the most known names, among those about as full as the table's rows.

    One that holds nothing but such names, and several, counts however short it is.
    """
    usual = np.median([filled for _, filled in scores if filled] or [0])
    ranks = [
        (known * (filled >= usual / 2 or known == filled > 3), min(filled, usual))
        for known, filled in scores
    ]
    return ranks.index(max(ranks))


def _data_rows(table: Table, grid: Grid) -> Table:
    """The table without blank rows, comments, repeats of the header, and footers."""
    cells = table.cells
    if not cells.size:
        raise table.error("there are no rows under the header")
    filled = ~np.array([blanks(column) for _, column in cells.items()])
    count = filled.sum(0, dtype=np.int16)
    keep = count > 0
    named = np.flatnonzero([bool(header) for header in table.header])
    if grid.header is None and len(named):
        aside = (cells[named[0]] == table.header[named[0]]).to_numpy(copy=True)
        aside[aside] = (cells[aside] == table.header).all(axis=1)
        aside[count == 1] |= cells[0][count == 1].str.startswith("#").to_numpy()
        for row in np.flatnonzero(keep & ~aside)[::-1]:
            if not _is_footer([cell for cell in cells.iloc[row] if cell]):
                break
            aside[row] = True
        if aside.any():
            lines = ", ".join(map(str, table.lines[aside][:10])) + (
                ", ..." if aside.sum() > 10 else ""
            )
            table.note(f"left out as a comment, a footer or a repeated header: line {lines}")
        keep &= ~aside
        # A cell beyond the header means that the row has slipped, as after an unquoted 1,000.
        for column in range(named[-1] + 1, cells.shape[1]):
            table.reject(column, keep & filled[column], "lies beyond the header's last column")
    if not keep.any():
        raise table.error("there are no rows under the header")
    return table if keep.all() else table.rows(keep)


def _is_footer(cells: list[str]) -> bool:
    """A last row is a footer if it is prose, or a word such as "Total" and then only figures."""
    words = [len(re.findall(r"[a-z_]{2,}", plain(cell))) for cell in cells]
    if _FOOTER.match(plain(cells[0])):
        return len(cells) <= 2 or not any(words[1:])
    if len(cells) == 1:
        return words[0] > 1 or bool(re.fullmatch(r"\W+|\(?\d+ [a-z]{4,}\)?", plain(cells[0])))
    return words[0] > 2 and min(words) > 0 and sum(words) > 3 * len(cells)
