"""The demand for money when the exchange rate can jump, with log utility."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfin.core.batch import Batch
from jaxfin.core.fields import Real, field
from jaxfin.equilibrium.base import per_item
from jaxfin.equilibrium.choice import NO_WEIGHTS, Policy, Returns, best_holdings
from jaxfin.equilibrium.inflation import eroded, log_policy
from jaxfin.numerics.limits import exp_remainder
from jaxfin.numerics.quadrature import gauss


class Moments(NamedTuple):
    mean: Array
    variance: Array


class Depreciating(Batch):
    """Wealth is in money or in foreign bonds, whose real `rate` is also the impatience.

    Prices follow the exchange rate: dE / E = depreciation dt + vol dW + jump dN. Wealth also earns
    the rate `income`, which is negative for a tax. That is a geometric Brownian motion with
    `income_growth`, `income_vol`, and the correlation `rho` with W. It moves welfare and no choice.
    """

    rate: Real = field(above=0)
    depreciation: Real = field()
    vol: Real = field(at_least=0)
    jump: Real = field(above=-1, default=0.0, kw_only=True)
    intensity: Real = field(at_least=0, default=0.0, kw_only=True)
    consumption_tax: Real = field(above=-1, default=0.0, kw_only=True)
    income: Real = field(default=0.0, kw_only=True)
    income_growth: Real = field(default=0.0, kw_only=True)
    income_vol: Real = field(at_least=0, default=0.0, kw_only=True)
    rho: Real = field(at_least=-1, at_most=1, default=0.0, kw_only=True)
    wealth: Real = field(above=0, default=1.0, kw_only=True)

    @abc.abstractmethod
    def _choose(self) -> tuple[Array, Array, Array]:
        """The holdings, the consumption, and that whose log is the utility, per unit of wealth."""

    @per_item(NO_WEIGHTS)
    def policy(self) -> Policy:
        """Its weights are by name: money and foreign_bonds. Its growth is today's.

        Welfare is infinite, with the sign of the income, unless that grows more slowly than `rate`.
        """
        held, consumption, enjoyed = self._choose()
        growth, gap = self._growth(held, consumption), self.rate - self.income_growth
        endless = jnp.where(self.income == 0, 0, jnp.copysign(jnp.inf, self.income))
        earned = jnp.where(gap > 0, self.income * self.rate / jnp.where(gap > 0, gap, 1), endless)
        weights = {"money": held[0], "foreign_bonds": held[1]}
        policy = log_policy(weights, consumption, growth + earned, enjoyed * self.wealth, self.rate)
        return policy._replace(growth=growth + self.income)

    @per_item(NO_WEIGHTS)
    def log_wealth(self, t: Any) -> Moments:
        """The moments of the log of wealth at `t`, under the policy."""
        (held, consumption, _), returns = self._choose(), self._returns()
        nodes, weights = (t * x for x in gauss(48))
        expected, left = self.income * jnp.exp(self.income_growth * nodes), t - nodes
        mean = jnp.log(self.wealth) + self._growth(held, consumption) * t + weights @ expected
        # Income at each time covaries with all the income still to come, and with W so far.
        to_come = expected * left * exp_remainder(self.income_growth * left)
        own = to_come * jnp.expm1(self.income_vol**2 * nodes)
        with_prices = -held[0] * self.vol * self.rho * self.income_vol * nodes
        yearly = returns.variance(held) + returns.intensity @ returns.log_jumps(held) ** 2
        return Moments(mean, yearly * t + 2 * weights @ (expected * (own + with_prices)))

    def _returns(self, money_cost: Any = 0.0) -> Returns:
        drift = jnp.stack([self.vol**2 - self.depreciation - money_cost, self.rate])
        money = jnp.array([[1.0], [0.0]])
        jumps = money * eroded(self.jump)
        return Returns(drift, -self.vol * money, jnp.eye(1), jumps, self.intensity[None])

    def _growth(self, held: Array, consumption: Array) -> Array:
        return self._returns().sure_return(held) - (1 + self.consumption_tax) * consumption


class CashInAdvance(Depreciating):
    """The utility is log c, and money must be held for `holding_time` years before it is spent.

    The other fields are those of `Depreciating`.

    >>> economy = CashInAdvance(0.05, 0.1, 0.2, holding_time=0.25, jump=0.3, intensity=0.2)
    >>> print(f"{economy.policy().weights['money']:.8f} {economy.policy().welfare:.6f}")
    0.01202859 -60.682027
    """

    holding_time: Real = field(above=0)

    def _choose(self) -> tuple[Array, Array, Array]:
        returns = self._returns((1 + self.consumption_tax) / self.holding_time)
        held = best_holdings(returns, [0.1], liquidity=self.rate)
        return held, held[0] / self.holding_time, held[0] / self.holding_time


class MoneyInUtility(Depreciating):
    """The utility is s log c + (1 - s) log m, where s is the `consumption_share`.

    The other fields are those of `Depreciating`.
    """

    consumption_share: Real = field(above=0, below=1)

    def _choose(self) -> tuple[Array, Array, Array]:
        share = self.consumption_share
        held = best_holdings(self._returns(), [0.1], liquidity=self.rate * (1 - share))
        consumption = self.rate * share / (1 + self.consumption_tax)
        return held, consumption, consumption**share * held[0] ** (1 - share)
