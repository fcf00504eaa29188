"""Portfolios of money, bonds and stock under random inflation, with log utility."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfin.core.batch import Batch, Constraint
from jaxfin.core.correlation import as_matrix, correlation_constraints
from jaxfin.core.fields import Real, field
from jaxfin.equilibrium.base import per_item
from jaxfin.equilibrium.choice import NO_WEIGHTS, Policy, Returns, best_holdings


def eroded(jump: Array) -> Array:
    """The jump in the real value of money, when prices jump by this share."""
    return 1 / (1 + jump) - 1


def log_policy(
    weights: dict[str, Array], consumption: Array, growth: Array, enjoyed: Array, impatience: Array
) -> Policy:
    """The policy whose utility today is the log of `enjoyed`, and grows as that of wealth."""
    level = jnp.log(enjoyed) + growth / impatience
    return Policy(weights, consumption, growth, level / impatience, jnp.exp(level))


class InflationEconomy(Batch):
    """A closed economy, with the utility s log c + (1 - s) log m of consumption and real money.

    s is the `consumption_share`. Bonds pay `nominal_rate` after tax. Three things move, each with a
    mean rate, a vol, and jumps of one relative size: the price level, the real value of the stock,
    and the tax that is taken from wealth. `correlation` is between them, in that order.
    """

    impatience: Real = field(above=0)
    consumption_share: Real = field(above=0, below=1)
    nominal_rate: Real = field(above=0)
    inflation: Real = field()
    inflation_vol: Real = field(at_least=0)
    stock_return: Real = field()
    stock_vol: Real = field(at_least=0)
    wealth_tax: Real = field(default=0.0, kw_only=True)
    tax_vol: Real = field(at_least=0, default=0.0, kw_only=True)
    consumption_tax: Real = field(above=-1, default=0.0, kw_only=True)
    correlation: Real = field(at_least=-1, at_most=1, axes=2, default=0.0, kw_only=True)
    inflation_jump: Real = field(above=-1, default=0.0, kw_only=True)
    inflation_intensity: Real = field(at_least=0, default=0.0, kw_only=True)
    stock_jump: Real = field(at_least=-1, default=0.0, kw_only=True)
    stock_intensity: Real = field(at_least=0, default=0.0, kw_only=True)
    tax_jump: Real = field(below=1, default=0.0, kw_only=True)
    tax_intensity: Real = field(at_least=0, default=0.0, kw_only=True)
    wealth: Real = field(above=0, default=1.0, kw_only=True)

    _assets: ClassVar[tuple[str, ...]] = ("money", "stock", "bonds")

    def __post_init__(self) -> None:
        self.correlation = as_matrix(self.correlation, len(self._assets))

    def constraints(self) -> Iterator[Constraint]:
        return correlation_constraints(self, len(self._assets), "sources of risk")

    @per_item(NO_WEIGHTS)
    def policy(self) -> Policy:
        """Its weights are by name: money, stock, bonds, and in an open economy foreign_bonds."""
        returns, share = self._returns(), self.consumption_share
        start = jnp.zeros(len(self._assets) - 1).at[0].set(0.1)
        held = best_holdings(returns, start, owed=1, liquidity=self.impatience * (1 - share))
        spent = self.impatience * share
        consumption, growth = spent / (1 + self.consumption_tax), returns.sure_return(held) - spent
        enjoyed = self.wealth * consumption**share * held[0] ** (1 - share)
        weights = dict(zip(self._assets, held[:-1], strict=True))
        return log_policy(weights, consumption, growth, enjoyed, self.impatience)

    def _returns(self) -> Returns:
        """Those of the assets and then of the tax, in real terms."""
        money = self.inflation_vol**2 - self.inflation
        drift = jnp.stack([money, self.stock_return, money + self.nominal_rate, self.wealth_tax])
        vols = jnp.stack([-self.inflation_vol, self.stock_vol, self.tax_vol])
        jumps = jnp.stack([eroded(self.inflation_jump), self.stock_jump, self.tax_jump])
        intensity = jnp.stack([self.inflation_intensity, self.stock_intensity, self.tax_intensity])
        moved_by = jnp.eye(3)[jnp.array([0, 1, 0, 2])]
        return Returns(drift, moved_by * vols, self.correlation, moved_by * jumps, intensity)


class OpenEconomy(InflationEconomy):
    """There are foreign bonds too, which pay `foreign_rate` after tax, in foreign money.

    The foreign price level is a fourth source of risk in `correlation`. Home prices are foreign
    ones times the exchange rate: they share every `foreign_jump`, and an `inflation_jump` is a
    devaluation. `inflation` and `inflation_vol` are still those of home prices as a whole.
    """

    foreign_rate: Real = field()
    foreign_inflation: Real = field()
    foreign_vol: Real = field(at_least=0)
    foreign_jump: Real = field(above=-1, default=0.0, kw_only=True)
    foreign_intensity: Real = field(at_least=0, default=0.0, kw_only=True)

    _assets = ("money", "stock", "foreign_bonds", "bonds")

    def _returns(self) -> Returns:
        home = super()._returns()

        def widened(matrix: Array, column: Any) -> Array:
            return jnp.column_stack([jnp.insert(matrix, 2, 0, axis=0), column])

        drift = self.foreign_rate - self.foreign_inflation + self.foreign_vol**2
        return Returns(
            jnp.insert(home.drift, 2, drift),
            widened(home.loadings, -self.foreign_vol * jnp.array([0, 0, 1, 0, 0])),
            self.correlation,
            widened(home.jumps, eroded(self.foreign_jump) * jnp.array([1, 0, 1, 1, 0])),
            jnp.append(home.intensity, self.foreign_intensity),
        )


class IndexedBonds(Batch):
    """Fischer's choice between indexed bonds, stock and nominal bonds, with the utility log c.

    The three expected returns are nominal, as is `stock_vol`. `rho` is the correlation of the stock
    with the price level, and `wealth` is real.
    """

    impatience: Real = field(above=0)
    indexed_return: Real = field()
    stock_return: Real = field()
    nominal_rate: Real = field()
    inflation: Real = field()
    inflation_vol: Real = field(above=0)
    stock_vol: Real = field(above=0)
    rho: Real = field(above=-1, below=1, default=0.0)
    wealth: Real = field(above=0, default=1.0)

    @per_item(NO_WEIGHTS)
    def policy(self) -> Policy:
        """Its weights are by name: indexed_bonds, stock and bonds."""
        correlation = as_matrix(self.rho, 2)
        prices = jnp.array([self.inflation_vol, 0])
        loadings = jnp.array([prices, jnp.array([0, self.stock_vol]), 0 * prices]) - prices
        nominal = jnp.stack([self.indexed_return, self.stock_return, self.nominal_rate])
        real = nominal - self.inflation - loadings @ correlation @ prices
        returns = Returns(real, loadings, correlation, jnp.zeros((3, 0)), jnp.zeros(0))
        held, spent = best_holdings(returns, jnp.zeros(2)), self.impatience
        weights = dict(zip(("indexed_bonds", "stock", "bonds"), held, strict=True))
        growth = returns.sure_return(held) - spent
        return log_policy(weights, spent, growth, spent * self.wealth, spent)
