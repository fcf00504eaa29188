"""State prices or an arbitrage, in a market with finitely many states (Duffie and Garman)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.arrays import Floats, finite, is_traced
from jaxfin.equilibrium.programs import TOLERANCE, best_trade, least_value, most_positive
from jaxfin.numerics.limits import at_least


class Arbitrage(NamedTuple):
    """A portfolio that pays nothing negative next period, and brings money in `state` today."""

    state: Any
    """The row of the prices; with several dates, the date and the row."""
    portfolio: Floats
    """The units of each asset, of which the most is 1."""


class StatePrices(NamedTuple):
    """One of `operator` and `arbitrage` is there, and the other is None."""

    arbitrage_free: Any
    operator: Any
    """Today's price, in each state, of 1 paid in each next state: prices = operator @ payoffs."""
    arbitrage: Arbitrage | None
    complete: Any
    """Whether the assets span the next states. If not, other operators may fit as well."""


class Bounds(NamedTuple):
    """The prices of a claim that leave no arbitrage, in each of today's states."""

    low: Floats
    high: Floats
    subhedge: Floats
    """A portfolio that costs `low` and never pays more than the claim; NaN if there is none."""
    superhedge: Floats
    """One that costs `high` and never pays less."""


def state_prices(
    prices: Any, payoffs: Any, *, impatient: bool = False, strict: bool = False
) -> StatePrices:
    """A non-negative operator that gives `prices` from `payoffs`, or the proof that none does.

    Mispricing below 1e-9 of an asset's size counts as rounding. Under a JAX transformation the
    market must be complete: the operator is then differentiable, and no arbitrage is returned. A
    row is NaN, and `arbitrage_free` false, where there is one or the market is not complete.

    Args:
        prices: Today's, as states by assets, or for one state alone.
        payoffs: Next period's prices with dividends, as next states by assets. For several dates
            both have a first axis more: pass `prices[:-1]` and `(prices + dividends)[1:]`.
        impatient: Cash can be stored, so that no row may add up to more than 1. An arbitrage may
            then need cash put aside against its worst payoff.
        strict: Every state price must be above 0. An arbitrage may then cost nothing, and pay
            something in only some states.

    >>> market = state_prices([[1, 1.2], [1.2, 1]], [[1, 1], [2, 2]])
    >>> print(market.arbitrage_free, market.arbitrage)
    False Arbitrage(state=0, portfolio=array([ 1., -1.]))
    """
    prices, payoffs = _checked(prices, payoffs)
    if is_traced(prices, payoffs):
        return _traced(prices, payoffs, impatient, strict)
    prices, payoffs = np.asarray(prices, float), np.asarray(payoffs, float)
    operator, complete = np.empty((*prices.shape[:-1], payoffs.shape[-2])), True
    for date in np.ndindex(payoffs.shape[:-2]):
        today, later, sizes = _scaled(np.atleast_2d(prices[date]), payoffs[date])
        spans = np.linalg.matrix_rank(later) == len(later)
        complete &= bool(spans)
        rows = np.maximum(np.linalg.lstsq(later.T, today.T)[0].T, 0)
        for state in np.flatnonzero(~(spans & _fits(rows, today, later, impatient, strict))):
            rows[state], portfolio = _one_state(today[state], later, impatient, strict)
            if portfolio is not None:
                units = portfolio / sizes
                place = (*date, int(state)) if date else int(state)
                proof = Arbitrage(place, units / np.abs(units).max() + 0)
                return StatePrices(False, None, proof, complete)
        operator[date] = rows.reshape(operator[date].shape)
    return StatePrices(True, operator, None, complete)


def price_bounds(prices: Any, payoffs: Any, claim: Any) -> Bounds:
    """The bounds for a claim that pays `claim` in each next state. They cannot be traced.

    The hedges are their derivatives in the prices.

    >>> bounds = price_bounds([1, 100], [[1, 80], [1, 100], [1, 130]], claim=[0, 0, 30])
    >>> print(bounds.low.round(9), bounds.high.round(9), bounds.superhedge.round(9))
    0.0 12.0 [-48.    0.6]
    """
    (prices, payoffs), claim = _checked(prices, payoffs), finite("claim", claim)
    if is_traced(prices, payoffs, claim):
        raise ValueError("price_bounds solves linear programs on the host, and cannot be traced")
    if payoffs.ndim > 2 or claim.shape != payoffs.shape[:1]:
        raise ValueError(
            "price_bounds takes the payoffs of one date, and a claim with an amount for each of "
            f"their rows, got shapes {payoffs.shape} and {claim.shape}"
        )
    market = state_prices(prices, payoffs)
    if market.arbitrage is not None:
        raise ValueError(f"there are no bounds, since the market has an {market.arbitrage}")
    _, later, sizes = _scaled(np.atleast_2d(prices), np.asarray(payoffs, float))
    unit, results = float(np.abs(claim).max()) or 1.0, []
    rows = np.atleast_2d(market.operator) @ later
    for scale in (unit, -unit):
        values, hedges = zip(*(least_value(later, row, claim / scale) for row in rows), strict=True)
        results.append(scale * np.reshape(values, prices.shape[:-1]) + 0)
        results.append(scale * np.reshape(hedges, prices.shape) / sizes + 0)
    return Bounds(*results[::2], *results[1::2])


def _checked(prices: Any, payoffs: Any) -> tuple[Any, Any]:
    prices, payoffs = finite("prices", prices), finite("payoffs", payoffs)
    layout = (prices.ndim, payoffs.ndim) in [(1, 2), (2, 2), (3, 3)] and prices.size * payoffs.size
    if not layout or (prices.shape[:-2], prices.shape[-1]) != (
        payoffs.shape[:-2],
        payoffs.shape[-1],
    ):
        raise ValueError(
            "prices must be states by assets, and payoffs next states by the same assets, both "
            f"after any axis of dates; got shapes {prices.shape} and {payoffs.shape}"
        )
    return prices, payoffs


def _scaled(prices: Any, payoffs: Any) -> tuple[Any, Any, Any]:
    """The prices and payoffs in units of each asset's size, and those sizes."""
    sizes = abs(payoffs).max(-2) + abs(prices).max(-2)
    sizes = sizes + (sizes == 0)
    return prices / sizes[..., None, :], payoffs / sizes[..., None, :], sizes


def _fits(rows: Any, prices: Any, payoffs: Any, impatient: bool, strict: bool) -> Any:
    tolerance = max(TOLERANCE, 100 * float(np.finfo(rows.dtype).eps))
    fits = abs(rows @ payoffs - prices).max(-1) <= tolerance
    fits &= rows.sum(-1) <= (1 + tolerance if impatient else np.inf)
    return fits & (rows.min(-1) > (tolerance if strict else -tolerance))


def _one_state(
    prices: Floats, payoffs: Floats, impatient: bool, strict: bool
) -> tuple[Floats, Floats | None]:
    """Its state prices, or else an arbitrage."""
    states, assets = payoffs.shape
    if impatient:  # Cash is one more asset, which also pays in a state where all else is lost.
        prices, payoffs = np.append(prices, 1), np.pad(payoffs, (0, 1))
        payoffs[:, -1] = 1
    trade = best_trade(payoffs, prices, prices)
    if trade.profit > TOLERANCE:
        return trade.state_prices[:states], (trade.bought - trade.sold)[:assets]
    row, portfolio = most_positive(payoffs, trade.state_prices, states)
    return row[:states], portfolio[:assets] if strict and row[:states].min() <= TOLERANCE else None


def _traced(prices: Array, payoffs: Array, impatient: bool, strict: bool) -> StatePrices:
    states, assets = payoffs.shape[-2:]
    if states > assets:
        raise ValueError(
            f"{assets} assets cannot span {states} states, so the operator is not unique and "
            "cannot be traced; see price_bounds"
        )
    today, later, _ = _scaled(jnp.atleast_2d(prices), jnp.asarray(payoffs))
    complete = jnp.linalg.matrix_rank(jax.lax.stop_gradient(later)) == states
    rows = today @ jnp.linalg.pinv(later)
    fits = _fits(rows, today, later, impatient, strict) & complete[..., None]
    rows = at_least(rows, 0) * jnp.where(fits, 1, jnp.nan)[..., None]
    return StatePrices(fits.all(), rows.reshape(*prices.shape[:-1], states), None, complete.all())
