"""Arrange ragged host data into a few regular shapes, so that compiled code is reused."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfin.core.arrays import Flags, Integers
from jaxfin.core.devices import breadth, working_size


def padded_size(size: int) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, 16, 24, ...: at most a third of it is padding."""
    power = 1 << max(size - 1, 0).bit_length()
    return power * 3 // 4 if size <= power * 3 // 4 and power > 2 else power


def is_costly(footprint: int) -> bool:
    """Whether it is that of a grid or a simulation, where a row of padding takes real time."""
    return footprint > 2**11


def block_size(count: int, footprint: int, abreast: int = 1, calls: int = 2) -> int:
    """How many of `count` rows to run in each call: one of five sizes, with little padding.

    Args:
        footprint: The numbers that an item keeps in flight. Costly items get smaller blocks.
        abreast: The items in a row.
        calls: How many calls are better than a larger size.
    """
    sizes = (2, 8, 32) if is_costly(footprint) else (8, 32, 128, 512, 2048)
    most = working_size() // (abreast * footprint)
    fitting = [n * breadth() for n in sizes if n * breadth() <= most]
    return next((n for n in fitting if count <= calls * n), max(fitting, default=2))


def factorize(labels: NDArray[Any]) -> tuple[Integers, list[Any]]:
    """A code for each label, and the distinct labels in order of first appearance."""
    items = labels.tolist()
    codes = {label: code for code, label in enumerate(dict.fromkeys(items))}
    return np.fromiter(map(codes.__getitem__, items), np.intp, len(items)), list(codes)


class Tiles(NamedTuple):
    """Items laid out in rows of equal width, each row from one group."""

    items: Integers
    """The item in each cell. Padding repeats a real item of the row's group."""
    used: Flags
    """Which cells are not padding."""


def tile(groups: Integers, row_cost: float, width: int | None = None) -> Tiles:
    """Lay items out by group, at this `width` or else the one that costs least.

    A row costs `row_cost` cells on top of its own: that is the work which its items share,
    such as the characteristic function of their expiry.
    """
    _, counts = np.unique(groups, return_counts=True)
    widths = 2 ** np.arange(9)
    width = width or int(min(widths, key=lambda w: np.ceil(counts / w).sum() * (row_cost + w)))
    rows = -(-counts // width)
    group = np.repeat(np.arange(len(counts)), rows)
    rank = np.arange(len(group)) - (np.cumsum(rows) - rows)[group]
    offset = rank[:, None] * width + np.arange(width)
    used = offset < counts[group, None]
    position = (np.cumsum(counts) - counts)[group, None] + np.where(used, offset, 0)
    return Tiles(np.argsort(groups, kind="stable")[position], used)


def usual_width(groups: Integers, row_cost: float) -> int:
    """One of two widths, so that jobs of any size share their code: 32 if it halves the cost."""
    rows = np.ceil(np.unique(groups, return_counts=True)[1] / 32).sum()
    return 32 if row_cost and 2 * rows * (row_cost + 32) < len(groups) * (row_cost + 1) else 1


def pad_rows(tiles: Tiles, rows: int) -> Tiles:
    """Add unused rows until there are `rows`."""
    extra = ((0, rows - len(tiles.items)), (0, 0))
    return Tiles(np.pad(tiles.items, extra, mode="edge"), np.pad(tiles.used, extra))
