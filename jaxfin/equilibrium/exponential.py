"""Consumption and investment under exponential utility."""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfin.core.arrays import as_array
from jaxfin.core.batch import Batch, Constraint, require_equal_lengths
from jaxfin.core.correlation import as_matrix, correlation_constraints
from jaxfin.core.fields import Real, field
from jaxfin.equilibrium.base import per_item
from jaxfin.numerics.linear import solve_positive


class Amounts(NamedTuple):
    """What is best to do today, in money."""

    amounts: Array
    """Those in the risky assets, which are the same at any wealth."""
    consumption: Array
    """A year's. It is negative at a low enough wealth."""
    welfare: Array


class ExponentialInvestor(Batch):
    """As `Investor` without jumps, with the utility -exp(-A c) / A, for the `absolute_aversion` A.

    >>> investor = ExponentialInvestor([0.08], [0.2], 0.02, impatience=0.04, absolute_aversion=5)
    >>> print(investor.policy().amounts.round(9), f"{investor.policy().consumption:.4f}")
    [15.] 0.6700
    """

    drift: Real = field(axes=1)
    vol: Real = field(above=0, axes=1)
    rate: Real = field(above=0)
    impatience: Real = field(above=0)
    absolute_aversion: Real = field(above=0)
    correlation: Real = field(at_least=-1, at_most=1, axes=2, default=0.0)
    wealth: Real = field(default=1.0)

    def __post_init__(self) -> None:
        (count,) = as_array("drift", self.drift).shape[-1:] or (1,)
        self.correlation = as_matrix(self.correlation, count)

    def constraints(self) -> Iterator[Constraint]:
        require_equal_lengths(self, "drift", "vol")
        return correlation_constraints(self, self.drift.shape[-1], "assets")

    @per_item("no one portfolio is best: some mix of the assets has no risk")
    def policy(self) -> Amounts:
        aversion, sharpe = self.rate * self.absolute_aversion, (self.drift - self.rate) / self.vol
        risks = solve_positive(self.correlation, sharpe)
        risks = jnp.where(jnp.isfinite(risks), risks, jnp.nan)
        saved = (self.rate - self.impatience - sharpe @ risks / 2) / aversion
        consumption = self.rate * self.wealth - saved
        welfare = -jnp.exp(-self.absolute_aversion * consumption) / aversion
        return Amounts(risks / self.vol / aversion, consumption, welfare)
