"""A book's first and second derivatives in some factors of the market."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxfin.core.arrays import Floats, Integers
from jaxfin.portfolio.blocks import Block, Options, Run
from jaxfin.portfolio.book import Book, Grouping
from jaxfin.portfolio.execution import Task
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.scenarios import Factor, Move, Moves, Scenario
from jaxfin.portfolio.stress import moved_prices
from jaxfin.portfolio.valuation import Failure


class Curvature(NamedTuple):
    """One group's second derivatives in some of the factors, from one underlying."""

    group: int
    factors: Integers
    gamma: Floats


class Expansion(NamedTuple):
    value: float
    labels: list[str]
    delta: Floats
    """(groups, factors)."""
    curvatures: list[Curvature]
    failures: tuple[Failure, ...]
    currency: str | None

    def gamma(self, weights: Any) -> Any:
        """That of the groups, held in these amounts."""
        if not self.curvatures:
            return jnp.zeros((self.delta.shape[1],) * 2)
        cells = [
            np.broadcast_arrays(group, own[:, None], own, gamma)
            for group, own, gamma in self.curvatures
        ]
        groups, rows, columns, values = (
            np.concatenate([x.ravel() for x in part]) for part in zip(*cells, strict=True)
        )
        return jnp.zeros((self.delta.shape[1],) * 2).at[rows, columns].add(weights[groups] * values)

    def pnl(self, moves: Floats) -> Floats:
        """To second order, for each group and each row of moves."""
        pnl = self.delta @ moves.T
        for group, own, gamma in self.curvatures:
            pnl[group] += (moves[:, own] @ gamma * moves[:, own]).sum(1) / 2
        return pnl


def expand(
    book: Book,
    market: Market,
    factors: Sequence[Factor],
    order: int,
    by: Grouping = (),
    **options: Unpack[Options],
) -> Expansion:
    """The derivatives up to `order`, which is 1 or 2. A spot's are in its return."""
    run, step = Run(book, market, by, **options), 0.5
    moves = Moves([Scenario.of(factors, step * np.eye(len(factors)))], market)  # They are linear.

    def task(block: Block) -> Task:
        still = jax.tree.map(
            lambda x: np.zeros((len(block.rows), *x.shape[2:])), moves.stacked(block.family)
        )
        return block.task(_derivatives, (moves.tenors, order), still)

    sums: dict[tuple[int, int, str], Any] = {}
    loadings: dict[str, Floats] = {}
    for block, (sound, *parts) in run.once(task):
        run.fail(block, ~sound)
        leaves, first = jax.tree.leaves(moves.stacked(block.family)), block.rows[:, 0]
        keys = np.stack([run.groups[first], run.conversion.codes[first], block.members], 1)
        keys, places = np.unique(keys, axis=0, return_inverse=True)
        for place, (group, route, member) in enumerate(keys.tolist()):
            name, tiles = block.family.names[member], places == place
            found = [x[tiles].sum(0) * run.rates[first[tiles][0]] for x in parts]
            key = group, route, name
            sums[key] = [a + b for a, b in zip(found, sums.get(key, [0] * 3), strict=True)]
            columns = (x[member].reshape(len(factors), -1) / step for x in leaves)
            loadings[name] = np.concatenate([np.zeros((len(factors), 0)), *columns], 1)

    delta, curvatures = np.zeros((len(run.labels), len(factors))), []
    for (group, route, name), (value, slopes, bends) in sums.items():
        powers = dict(run.conversion.routes[route])
        exchange = np.array([powers.get(x.name, 0) * (x.kind == "spot") for x in factors], float)
        own = np.flatnonzero(loadings[name].any(1) | (exchange != 0))
        loading, exchange = loadings[name][own], exchange[own]
        slopes = loading @ slopes
        delta[group, own] += slopes + value * exchange
        if order == 2:
            cross = np.outer(exchange, slopes + value * exchange / 2)
            gamma = loading @ bends @ loading.T + cross + cross.T - value * np.diag(exchange)
            curvatures.append(Curvature(group, own, gamma))
    value = float(sum(parts[0] for parts in sums.values()))
    return Expansion(value, run.labels, delta, curvatures, run.failures(), run.conversion.currency)


def _derivatives(
    settings: Any, pricer: Any, method: Any, instrument: Any, model: Any, sizes: Any, still: Move
) -> Any:
    (tenors, order), (zeros, as_move) = settings, ravel_pytree(jax.tree.map(lambda x: x[0], still))

    def values(x: Any) -> Any:
        return (moved_prices(tenors, pricer, method, instrument, model, as_move(x)) * sizes,) * 2

    def slopes(x: Any) -> Any:
        found = jax.jacfwd(values, has_aux=True)(x)
        return found[0], found

    if not zeros.size:
        worth = values(zeros)[0]
        first, second = jnp.zeros((*sizes.shape, 0)), jnp.zeros((*sizes.shape, 0, 0))
    elif order == 1:
        first, worth = slopes(zeros)[1]
        second = jnp.zeros((*sizes.shape, 0, 0))
    else:
        second, (first, worth) = jax.jacfwd(slopes, has_aux=True)(zeros)
    sound = jnp.isfinite(worth + first.sum(-1) + second.sum((-1, -2)))
    return sound, *(
        jnp.where(sound.reshape(sound.shape + (1,) * (x.ndim - 2)), x, 0).sum(1)
        for x in (worth, first, second)
    )
