"""Timing, and the rows of the report."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax

DATA = Path(__file__).parents[2] / "shared" / "data"


class Timing(NamedTuple):
    first: float
    """Seconds for the first call, which includes any compilation."""
    warm: float
    """The median of the later calls."""
    result: Any


def race(contenders: dict[str, Callable[[], Any]], calls: int = 5) -> dict[str, Timing]:
    """Time the contenders in turn, three times over, so that slow spells fall on all alike.

    Each turn opens with a call that is not counted, while the last contender's threads wind down.
    """
    times: dict[str, list[float]] = {name: [] for name in contenders}
    first, results = {}, {}
    for name, run in list(contenders.items()) * 3:
        for call in range(calls + 1):
            start = time.perf_counter()
            results[name] = jax.block_until_ready(run())
            taken = time.perf_counter() - start
            first.setdefault(name, taken)
            times[name] += [taken] * (call > 0)
    return {
        name: Timing(first[name], statistics.median(times[name]), results[name]) for name in times
    }


def once(run: Callable[[], Any]) -> Timing:
    """For a peer that is too slow to run again."""
    started, result = time.perf_counter(), run()
    return Timing(*[time.perf_counter() - started] * 2, result)


def seconds(value: float) -> str:
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{scale * value:.3g} {unit}"


HEADER = (
    "| Job | jaxfin | First call | Peer | Peer's time | Speed-up | Our error | Peer's error |\n"
    "|---|---|---|---|---|---|---|---|"
)


def skipped(job: str) -> str:
    return f"| {job} | skipped: the quotes are not in ../shared/data |"


def row(job: str, ours: Timing, peer: str, theirs: Timing, errors: tuple[Any, Any]) -> str:
    shown = [error if isinstance(error, str) else f"{error:.1e}" for error in errors]
    cells = [job, seconds(ours.warm), seconds(ours.first), peer, seconds(theirs.warm)]
    ratio = float(f"{theirs.warm / ours.warm:.3g}")
    return f"| {' | '.join([*cells, f'{ratio:,g}x', *shown])} |"
