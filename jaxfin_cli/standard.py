"""The scenarios that are run when none are given."""

from collections.abc import Sequence

import numpy as np

from jaxfin.portfolio import Book, Market, Scenario
from jaxfin.portfolio.scenarios import is_rigid

SPOTS, VOLS = (-0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2), (-0.05, 0.0, 0.05, 0.1)


def underlyings(book: Book, market: Market) -> list[str]:
    """The names in the market on which the book stands."""
    named = dict.fromkeys(book.column("underlying").tolist())
    return list(
        dict.fromkeys(x for name in named if name in market.models for x in market.beneath(name))
    )


def ladder(spots: Sequence[float] = SPOTS, vols: Sequence[float] = VOLS) -> Scenario:
    return Scenario(spot=np.array(spots)[:, None], vol=np.array(vols))


def shift(basis_points: float) -> dict[str, Scenario]:
    return {f"rates {basis_points:+g} bp": Scenario(rate=basis_points / 1e4)}


def twist(basis_points: float) -> dict[str, Scenario]:
    """The slope from two years to ten changes by this much."""
    half = basis_points / 2e4
    return {f"2y-10y slope {basis_points:+g} bp": Scenario(rate={2: -half, 10: half})}


def wait(days: float) -> dict[str, Scenario]:
    return {f"{days:g} day{'s' * (days != 1)} later": Scenario(days=days)}


def usual(book: Book, market: Market) -> dict[str, Scenario]:
    """There are no twists if some model cannot take one."""
    models = [market.models[name] for name in underlyings(book, market)]
    twists = {} if any(map(is_rigid, models)) else twist(-50) | twist(50)
    wider = {"credit spreads +100 bp": Scenario(spread=0.01)}
    credit = wider if any(hasattr(x, "shift_spread") for x in models) else {}
    return shift(-100) | shift(100) | twists | credit | wait(1) | wait(7)
