"""A book's profit or loss in each of many scenarios, by full revaluation."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.devices import breadth
from jaxfin.core.packing import padded_size
from jaxfin.portfolio.ageing import later, model_later
from jaxfin.portfolio.blocks import Block, Options, Run
from jaxfin.portfolio.book import Book, Grouping
from jaxfin.portfolio.execution import Task
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.scenarios import Move, Moves, Scenario, moved, moves_rates
from jaxfin.portfolio.valuation import Failure
from jaxfin.pricing.price import compiled_price, price

_NUMBERS = 2**22  # About the most that one call holds: a block's terms, times its scenarios.


@dataclasses.dataclass(frozen=True)
class Stress:
    value: float
    """That of the book before any scenario."""
    pnl: Any
    """Gains are positive. It has the scenario's shape, or is a mapping like the scenarios."""
    by_group: dict[str, Any] = dataclasses.field(repr=False)
    failures: tuple[Failure, ...]
    currency: str | None


def stress(
    book: Book,
    market: Market,
    scenarios: Scenario | Mapping[str, Scenario],
    *,
    by: Grouping = (),
    **options: Unpack[Options],
) -> Stress:
    """The change in the book's value, with any cash that it is paid as time passes.

    Memory does not grow with the positions times the scenarios. A position that has a value today
    and none in some scenario is always an error, since leaving it out would hide its loss.

    >>> import jaxfin as jf
    >>> market = Market("2024-01-02", {"ABC": jf.Asset(100)})
    >>> book = Book({"type": "stock", "underlying": "ABC", "quantity": 10})
    >>> print(stress(book, market, Scenario(spot=[-0.2, 0.1])).pnl)
    [-200.  100.]
    """
    named = scenarios if isinstance(scenarios, Mapping) else {"": scenarios}
    if strangers := [x for x in named.values() if not isinstance(x, Scenario)]:
        raise TypeError(
            f"a Scenario is needed, or a mapping to them, got {type(strangers[0]).__name__}"
        )
    run, moves = Run(book, market, by, **options), Moves(list(named.values()), market)
    count, exchange = len(moves.years), moves.exchange(run.conversion)
    ends = np.cumsum([math.prod(x.shape) for x in named.values()])

    def tasks(block: Block) -> Iterator[tuple[Any, float, Task]]:
        move = moves.stacked(block.family) | (
            {"years": moves.years[None]} if moves.years.any() else {}
        )
        size = sum(leaf.size for leaf in jax.tree.leaves((block.instrument, block.sizes)))
        calls = math.ceil((count + 1) / min(max(_NUMBERS * breadth() // size, 2), 256))
        width = padded_size(math.ceil(count / calls) + 1) - 1 or 1
        for start in range(0, max(count, 1), width):
            chosen = np.arange(start, min(start + width, count))

            def take(x: Any, chosen: Any = chosen) -> Any:
                """Each call starts from no move, so that the method's own error cancels."""
                rows = x[:, chosen][np.minimum(block.members, len(x) - 1)]
                return np.pad(rows, [(0, 0), (1, width - len(chosen)), *[(0, 0)] * (x.ndim - 2)])

            yield (
                chosen,
                len(chosen) / max(count, 1),
                block.task(_values, moves.tenors, jax.tree.map(take, move)),
            )

    value, pnl = 0.0, np.zeros((len(run.labels), count))
    for block, chosen, (worth, fault) in run.map(tasks):
        run.fail(block, fault == 0)
        if (lost := block.used & (fault > 0)).any():
            name = _name_of(named, chosen[fault[lost][0] - 1])
            reason = f"it has no value in the scenario{name}; a vol may have fallen below 0"
            raise ValueError(f"{book.source}: {run.failure(block.rows[lost][0], reason)}")
        first = block.rows[:, 0]
        worth = (
            np.broadcast_to(worth, (len(first), max(worth.shape[1], len(chosen) + 1)))
            * run.rates[first, None]
        )
        gains = (
            worth[:, 1 : len(chosen) + 1] * exchange[:, chosen][run.conversion.codes[first]]
            - worth[:, :1]
        )
        groups, places = np.unique(run.groups[first], return_inverse=True)
        totals = np.zeros((len(groups), len(chosen)))
        np.add.at(totals, places, gains)
        pnl[groups[:, None], chosen] += totals
        value += worth[:, 0].sum() * (not len(chosen) or chosen[0] == 0)

    def shaped(row: Any) -> Any:
        parts = zip(named.items(), np.split(row + 0.0, ends[:-1]), strict=False)
        found = {name: part.reshape(scenario.shape)[()] for (name, scenario), part in parts}
        return found if isinstance(scenarios, Mapping) else found[""]

    by_group = dict(zip(run.labels, map(shaped, pnl), strict=True))
    return Stress(
        float(value), shaped(pnl.sum(0)), by_group, run.failures(), run.conversion.currency
    )


def _name_of(scenarios: Mapping[str, Scenario], place: int) -> str:
    for name, scenario in scenarios.items():
        if place < (size := math.prod(scenario.shape)):
            index = f" at index {list(map(int, np.unravel_index(place, scenario.shape)))}"
            return f" {name!r}" * bool(name) + index * bool(scenario.shape)
        place -= size
    raise IndexError(place)


def moved_prices(
    tenors: Any, pricer: Any, method: Any, instrument: Any, model: Any, move: Move
) -> Any:
    if "years" in move:
        instrument, model = (
            later(instrument, move["years"], model),
            model_later(model, move["years"]),
        )
    if moves_rates(move):  # A formula for the rates of today may not hold for these.
        return price(instrument, moved(model, move, tenors))
    return compiled_price(pricer, method, instrument, moved(model, move, tenors))


def _values(
    tenors: Any, pricer: Any, method: Any, instrument: Any, model: Any, sizes: Any, move: Move
) -> Any:
    """Each tile's worth in each scenario, and each cell's first scenario without a value, or -1."""
    move = jax.tree.map(lambda x: x.swapaxes(0, 1)[:, :, None], move)
    prices = moved_prices(tenors, pricer, method, instrument, model, move) + 0 * sizes[None]
    worth = (prices * sizes).sum(-1).T

    def without_faults() -> tuple[Array, Array]:
        lost = ~jnp.isfinite(prices)
        rest = jnp.where(lost[0], 0, prices * sizes).sum(-1).T
        return jnp.nan_to_num(rest), jnp.where(lost.any(0), lost.argmax(0), -1)

    # Looking for faults would cost more than Black's formula does.
    sound = worth, jnp.full(prices.shape[1:], -1, int)
    return jax.lax.cond(jnp.isfinite(worth).all(), lambda: sound, without_faults)
