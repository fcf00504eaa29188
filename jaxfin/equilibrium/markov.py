"""Valuation by an operator of state prices."""

import numbers
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.arrays import finite, is_traced, require
from jaxfin.core.devices import slack
from jaxfin.equilibrium.base import all_hold
from jaxfin.numerics.limits import at_least


class Expansion(NamedTuple):
    """The operator's nth power is the sum of `roots[i]`^n `terms[i]`, the largest root first.

    So its transform has the partial fractions `terms[i]` / (1 - z `roots[i]`).
    """

    roots: Any
    terms: Any


class MarkovEconomy(eqx.Module):
    """`operator[i, j]` is the price in state i of 1 paid a period later in state j.

    It is the same at every date, or has a first axis of dates. Values have an entry for each of
    today's states, and leave out today's dividend.

    >>> economy = MarkovEconomy([[1 / 2, 1 / 6], [1 / 3, 1 / 3]])
    >>> print(economy.perpetuity([1, 2]).round(9))
    [2.6 2.8]
    """

    operator: Any

    def __init__(self, operator: Any) -> None:
        operator = finite("operator", operator)
        if operator.ndim not in (2, 3) or len(set(operator.shape[-2:])) > 1 or not operator.size:
            raise ValueError(
                f"operator must be square, after any dates, got shape {operator.shape}"
            )
        self.operator = operator * all_hold(("operator", operator, operator >= 0, "at least 0"))

    @classmethod
    def lucas(cls, transitions: Any, marginal_utility: Any, discount: Any) -> Self:
        """Lucas's economy, whose state prices are discount chance u'(next) / u'(now).

        `transitions` holds the chances, `marginal_utility` is that of each state's consumption,
        and `discount` is the weight of next period's utility.
        """
        chances, discount = finite("transitions", transitions), finite("discount", discount)
        marginal = finite("marginal_utility", marginal_utility)
        if marginal.ndim != 1 or chances.shape != 2 * marginal.shape or discount.ndim:
            raise ValueError(
                "transitions must be square, with a marginal_utility for each state and one "
                f"discount, got shapes {chances.shape}, {marginal.shape} and {discount.shape}"
            )
        sound = all_hold(
            ("transitions", chances, chances >= 0, "at least 0"),
            ("the sum of a row", chances.sum(1), abs(chances.sum(1) - 1) < 1e-6, "1"),
            ("marginal_utility", marginal, marginal > 0, "above 0"),
            ("discount", discount, discount > 0, "above 0"),
        )
        return cls(discount * chances * marginal / marginal[:, None] * sound)

    def over(self, periods: int) -> Array:
        """The operator from today to that many periods later."""
        product = jnp.eye(self.operator.shape[-1])
        return jax.lax.scan(lambda x, step: (x @ step, None), product, self._steps(periods))[0]

    def zero_bond(self, periods: int) -> Array:
        """The price of 1 paid then. The simple rate over that span is its inverse, less 1."""
        return self.over(periods).sum(-1)

    def value(self, dividends: Any) -> Array:
        """That of `dividends`, which are dates by states, the first being paid in one period."""
        dividends = self._amounts("dividends", dividends, 2)

        def earlier(value: Array, date: tuple[Array, Array]) -> tuple[Array, None]:
            return date[0] @ (value + date[1]), None

        dates = self._steps(len(dividends)), dividends
        return jax.lax.scan(earlier, jnp.zeros(dividends.shape[1]), dates, reverse=True)[0]

    def annuity(self, dividend: Any, periods: int) -> Array:
        """The value of a dividend, given by state, that is paid so many times."""
        dividend = self._amounts("dividend", dividend, 1)
        return self.value(jnp.broadcast_to(dividend, self._steps(periods).shape[:2]))

    def perpetuity(self, dividend: Any) -> Array:
        """The value of a dividend that is paid for ever. The spectral radius must be below 1."""
        operator, dividend = self._stationary(), self._amounts("dividend", dividend, 1)
        paid = jnp.column_stack([operator @ dividend, jnp.ones(len(operator))])
        value, consol = jnp.linalg.solve(jnp.eye(len(operator)) - operator, paid).T
        # The series converges exactly when 1 a period comes out positive in every state.
        converges = jnp.all((consol > 0) & (consol < 0.01 / jnp.finfo(consol.dtype).eps))
        if not is_traced(converges) and not converges:
            raise ValueError("a perpetuity has no finite value: the spectral radius is 1 or more")
        return jnp.asarray(value * jnp.where(converges, 1, jnp.nan))

    def chain(self) -> Array:
        """Chances under which a price is the plain mean of the dividends, with no discounting.

        They are the operator's, after a first state that pays nothing and is never left.
        """
        total = self.operator.sum(-1)
        fits = total <= 1 + slack(1e-9)
        require("the sum of a row", total, fits, "at most 1 to be part of a chain")
        rows = jnp.concatenate([at_least(1 - total, 0)[..., None], self.operator], -1)
        first = jnp.zeros_like(rows[..., :1, :]).at[..., 0].set(1)
        return jnp.concatenate([first, rows * jnp.where(fits, 1, jnp.nan)[..., None]], -2)

    def transform(self, z: Any) -> Array:
        """The sum of (z operator)^n, continued beyond where it converges. `z`'s axes lead."""
        operator, z = self._stationary(), finite("z", z)
        inverse: Array = jnp.linalg.inv(jnp.eye(len(operator)) - z[..., None, None] * operator)
        regular = jnp.abs(inverse).max((-2, -1)) < 0.01 / jnp.finfo(inverse.dtype).eps
        require("z", z, regular, "other than the inverse of an eigenvalue")
        return inverse * jnp.where(regular, 1, jnp.nan)[..., None, None]

    def expansion(self) -> Expansion:
        """It may be complex. It is found on the host, and cannot be traced."""
        if is_traced(self.operator):
            raise ValueError("the expansion is found on the host, and cannot be traced")
        roots, vectors = np.linalg.eig(np.asarray(self._stationary(), float))
        if np.linalg.cond(vectors) > 1e6:
            raise ValueError("the operator has no expansion: it is not diagonalisable, or barely")
        order = np.lexsort([-roots.real, -np.abs(roots).round(12)])
        terms = np.einsum("ik,kj->kij", vectors, np.linalg.inv(vectors))
        return Expansion(roots[order], terms[order])

    def _steps(self, periods: int) -> Array:
        if not isinstance(periods, numbers.Integral) or periods < 0:
            raise ValueError(f"periods must be a whole number of at least 0, got {periods!r}")
        if self.operator.ndim == 2:
            return jnp.broadcast_to(self.operator, (periods, *self.operator.shape))
        if periods > len(self.operator):
            raise ValueError(f"the operator covers {len(self.operator)} periods, not {periods}")
        return jnp.asarray(self.operator[:periods])

    def _stationary(self) -> Array:
        if self.operator.ndim > 2:
            raise ValueError("this needs one operator for all dates, not one for each")
        return jnp.asarray(self.operator)

    def _amounts(self, name: str, amounts: Any, axes: int) -> Array:
        amounts, states = finite(name, amounts), self.operator.shape[-1]
        if amounts.ndim != axes or amounts.shape[-1] != states:
            wanted = f"(dates, {states})" if axes == 2 else f"({states},)"
            raise ValueError(f"{name} must have shape {wanted}, got {amounts.shape}")
        return jnp.asarray(amounts)
