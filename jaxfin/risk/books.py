"""The value at risk of a book, from the histories of its market."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any, Unpack

import jax
import numpy as np

from jaxfin.core.arrays import Floats
from jaxfin.portfolio.blocks import Options, Run
from jaxfin.portfolio.book import Book, Grouping
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.scenarios import Factor, Scenario
from jaxfin.portfolio.stress import Stress, stress
from jaxfin.portfolio.taylor import Expansion, expand
from jaxfin.portfolio.valuation import Failure
from jaxfin.risk.history import Histories, Past, aligned, as_factor, rescaled
from jaxfin.risk.measures import expected_shortfall, tail_of, value_at_risk
from jaxfin.risk.parametric import Risk, cornish_fisher, quadratic_moments

METHODS = "historical", "scaled", "monte-carlo", "delta-normal", "delta-gamma", "cornish-fisher"


@dataclasses.dataclass(frozen=True)
class BookRisk:
    """Losses are positive, but in `pnl` gains are."""

    var: float
    expected_shortfall: float
    value: float
    by_group: dict[str, Risk] = dataclasses.field(repr=False)
    """The components, which add up to the totals."""
    pnl: Floats | None = dataclasses.field(repr=False)
    """That of each scenario, if the method has any."""
    group_pnl: dict[str, Floats] = dataclasses.field(repr=False)
    dates: Any = dataclasses.field(repr=False)
    """The last day of each historical move."""
    factors: list[Factor] = dataclasses.field(repr=False)
    held: list[str] = dataclasses.field(repr=False)
    """What the book depends on, and no history moves."""
    failures: tuple[Failure, ...]
    currency: str | None
    notes: tuple[str, ...]


def book_var(
    book: Book,
    market: Market,
    histories: Histories,
    method: str = "historical",
    *,
    confidence: float = 0.99,
    horizon: int = 1,
    window: int | None = None,
    decay: float = 0.94,
    paths: int = 2**14,
    seed: int = 0,
    hold: Iterable[str] = (),
    by: Grouping = "underlying",
    **options: Unpack[Options],
) -> BookRisk:
    """VaR and expected shortfall, if the market moved at once as it did over `horizon` days.

    Args:
        histories: Levels by date, for each name of a spot, or `Factor` of any kind.
        method: "historical" revalues the book under each past move, and "scaled" first scales those
            to the latest vol, by a moving average with this `decay`. The rest take the moves as
            normal with mean 0: "monte-carlo" revalues on `paths` draws, and "delta-gamma" puts
            them through the book's second-order expansion. "delta-normal" and "cornish-fisher"
            are formulas, in its first order and in its first three moments.
        window: How many of the latest moves to use; by default all.
        hold: Underlyings whose spot has no history, and may stay still. Otherwise that is an error.
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, got {method!r}")
    for name, count in [
        ("horizon", horizon),
        ("window", 2 if window is None else window),
        ("paths", paths),
    ]:
        if not (isinstance(count, int | np.integer) and count > 0):
            raise ValueError(f"{name} must be a whole number above 0, got {count!r}")
    tail = float(tail_of(confidence))
    wanted, held, notes = _relevant(
        Run(book, market, **options), histories, {hold} if isinstance(hold, str) else set(hold)
    )
    past = aligned(wanted, market.date, window)
    dates, pnl = past.dates, None
    found: Stress | Expansion
    if method in METHODS[:3]:
        moves = (
            _draws(past.moves, paths, seed) * math.sqrt(horizon)
            if method == "monte-carlo"
            else _historical(past, method, horizon, decay)
        )
        if method == "monte-carlo":  # So that each spot's return has the mean 0.
            moves -= [
                horizon * x.var(ddof=1) / 2 * (f.kind == "spot")
                for f, x in zip(past.factors, past.moves.T, strict=True)
            ]
        else:
            dates = dates[horizon - 1 :]
        found = stress(
            book, market, Scenario.of(past.factors, past.as_shocks(moves)), by=by, **options
        )
        labels, pnl = (
            list(found.by_group),
            np.reshape(list(found.by_group.values()), (-1, len(moves))),
        )
    else:
        found = expansion = expand(
            book, market, past.factors, 1 if method == "delta-normal" else 2, by, **options
        )
        labels, shocks = expansion.labels, past.as_shocks(past.moves) * math.sqrt(horizon)
        covariance = np.atleast_2d(np.cov(shocks.T))
        if method == "delta-gamma":
            pnl = expansion.pnl(_draws(shocks, paths, seed))

    def measure(weights: Any) -> Risk:
        if pnl is not None:
            return Risk(
                *(f(weights @ pnl, confidence) for f in (value_at_risk, expected_shortfall))
            )
        return cornish_fisher(
            *quadratic_moments(weights @ expansion.delta, expansion.gamma(weights), covariance),
            confidence,
        )

    total, components = _split(measure, len(labels))
    if np.isnan(total.var):
        raise ValueError(
            "the book's profit is too skewed for the Cornish-Fisher series: use delta-gamma"
        )
    if pnl is not None and pnl.shape[1] * tail < 5 - 1e-9:
        notes.append(
            f"only {pnl.shape[1] * tail:.3g} of the {pnl.shape[1]:,} scenarios lie in the tail"
        )
    return BookRisk(
        float(total.var) + 0.0,
        float(total.expected_shortfall) + 0.0,
        found.value,
        {label: Risk(*parts) for label, *parts in zip(labels, *components, strict=True)},
        None if pnl is None else pnl.sum(0),
        {} if pnl is None else dict(zip(labels, pnl, strict=True)),
        dates,
        past.factors,
        held,
        found.failures,
        found.currency,
        (*past.notes, *notes),
    )


def _split(measure: Callable[[Any], Risk], count: int) -> tuple[Risk, Any]:
    """The measures of the whole, and their slopes in the size of each group."""
    slopes, total = jax.jit(jax.jacrev(lambda w: (measure(w),) * 2, has_aux=True))(np.ones(count))
    return total, (np.array(slopes) + 0.0).tolist()


def _relevant(
    run: Run, histories: Histories, hold: set[str]
) -> tuple[dict[Factor, Any], list[str], list[str]]:
    """The histories of what the book depends on, what it depends on besides, and notes."""
    market = run.market
    own = dict.fromkeys(
        x for name in run.underlyings if name in market.models for x in market.beneath(name)
    )
    exchange = [name for route in run.conversion.routes for name, _ in route]
    spots = {name: name for name in exchange}
    for name in own:
        spot = getattr(market.models[name], "spot", None)
        names = (
            []
            if spot is None
            else [f"{name}.{n + 1}" for n in range(len(spot))]
            if np.ndim(spot)
            else [name]
        )
        spots |= dict.fromkeys(names, name)
    given = {as_factor(key): levels for key, levels in histories.items()}
    wanted = {
        x: levels for x, levels in given.items() if x.name in (spots if x.kind == "spot" else own)
    }
    still = [name for name in spots if Factor(name) not in wanted]
    if missing := [name for name in still if not {name, spots[name]} & hold]:
        has = ", ".join(dict.fromkeys(x.name for x in given)) or "nothing"
        raise ValueError(
            f"there is no history of {', '.join(missing[:10])}; those given are of {has:.200}. "
            f"Add one, or keep it still with --hold {missing[0]}"
        )
    held, moving = [str(Factor(name)) for name in still], {(x.name, x.kind) for x in wanted}
    for name in own:
        has_rates = not market.links[name].keys() & {"rate", "curve"}
        kinds = [x for x in ("vol", "spread") if hasattr(market.models[name], f"shift_{x}")] + [
            "rate"
        ] * has_rates
        held += [f"{name} {kind}" for kind in kinds if (name, kind) not in moving]
    notes = [f"held still, for want of a history: {_listing(held)}"] * bool(held)
    if unused := list(dict.fromkeys(x.name for x in given if x not in wanted)):
        notes.append(f"the book does not depend on these histories: {_listing(unused)}")
    return wanted, held, notes


def _listing(names: list[str]) -> str:
    return ", ".join(names[:12]) + f" and {len(names) - 12:,} more" * (len(names) > 12)


def _historical(past: Past, method: str, horizon: int, decay: float) -> Floats:
    """The moves over every run of `horizon` days. They overlap."""
    if horizon >= len(past.moves):
        raise ValueError(
            f"a horizon of {horizon} days needs more than the {len(past.moves)} moves of the "
            f"histories"
        )
    moves = rescaled(past.moves, decay) if method == "scaled" else past.moves
    return np.asarray(np.lib.stride_tricks.sliding_window_view(moves, horizon, 0).sum(-1))


def _draws(moves: Floats, count: int, seed: int) -> Floats:
    """Normal moves with their covariance, which may be singular: Sobol's, on its principal axes."""
    from scipy.stats import qmc  # Slow to import.

    _, sizes, axes = np.linalg.svd(
        (moves - moves.mean(0)) / math.sqrt(len(moves) - 1), full_matrices=False
    )
    normals = qmc.MultivariateNormalQMC(np.zeros(len(sizes)), seed=seed).random(
        1 << (count - 1).bit_length()
    )
    return np.asarray(normals[:count] * sizes @ axes)
