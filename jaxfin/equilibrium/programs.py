"""The linear programs behind state prices. They run on the host.

`payoffs` are states by assets, and the numbers should be of a moderate size.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxfin.core.arrays import Floats

TOLERANCE = 1e-9
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_UNBOUNDED = 3


class Trade(NamedTuple):
    """Amounts that add up to at most 1, and that pay nothing negative in any state."""

    bought: Floats
    sold: Floats
    profit: float
    state_prices: Floats
    """They value every asset within `profit` of its quotes, which none can do better."""


def solve(costs: Floats, *, may_be_unbounded: bool = False, **constraints: Any) -> Any:
    """SciPy's `linprog` on a problem that is known to be feasible; None if it is unbounded."""
    from scipy.optimize import linprog  # It is slow to import.

    for method, options in [
        ("highs-ds", _OPTIONS),
        ("highs-ds", _OPTIONS | {"presolve": False}),
        ("highs-ipm", _OPTIONS),
    ]:
        result = linprog(costs, **constraints, method=method, options=options)
        if result.success:
            return result
        if may_be_unbounded and result.status == _UNBOUNDED:
            return None
    raise ValueError(f"the numbers are too ill-conditioned for a linear program: {result.message}")


def best_trade(payoffs: Floats, bid: Floats, ask: Floats) -> Trade:
    """The most money that can be had today at no risk. An infinite quote cannot be dealt on."""
    costs = np.concatenate([ask, -bid])
    quoted = np.isfinite(costs)
    result = solve(
        np.where(quoted, costs, 0),
        A_ub=np.vstack([np.hstack([-payoffs, payoffs]), np.ones(len(costs))]),
        b_ub=np.append(np.zeros(len(payoffs)), 1),
        bounds=[(0, None if can else 0) for can in quoted],
    )
    bought, sold = np.split(np.where(result.x > 1e-13, result.x, 0), 2)
    return Trade(bought, sold, max(-result.fun, 0), np.maximum(-result.ineqlin.marginals[:-1], 0))


def most_positive(payoffs: Floats, state_prices: Floats, count: int) -> tuple[Floats, Floats]:
    """State prices as good as these, with the highest floor under the first `count` of them.

    Also a portfolio that costs that floor, pays nothing negative, and pays 1 over those states.
    """
    floored = np.arange(len(payoffs)) < count
    result = solve(  # The unknowns are what each price has above the floor, and then the floor.
        np.append(np.zeros(len(payoffs)), -1),
        A_eq=np.column_stack([payoffs.T, floored @ payoffs]),
        b_eq=state_prices @ payoffs,
        bounds=[(0, None)] * len(payoffs) + [(0, 1)],
    )
    return np.maximum(result.x[:-1] + floored * result.x[-1], 0), -result.eqlin.marginals


def least_value(payoffs: Floats, prices: Floats, claim: Floats) -> tuple[float, Floats]:
    """The least that any state prices give `claim`, and the dearest portfolio that pays no more."""
    result = solve(claim, A_eq=payoffs.T, b_eq=prices, may_be_unbounded=True)
    if result is None:
        return -np.inf, np.full(len(prices), np.nan)
    return result.fun, result.eqlin.marginals
