"""What a project is worth with the freedom to change it."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfin.core.arrays import common_shape, finite, namespace, require
from jaxfin.curves.base import Curve
from jaxfin.instruments.options import American, Compound, European, Perpetual
from jaxfin.instruments.payoffs import Spread
from jaxfin.methods.base import Method
from jaxfin.models.equity.base import EquityModel
from jaxfin.models.equity.black_scholes import BlackScholes
from jaxfin.models.equity.correlated import CorrelatedAssets
from jaxfin.pricing.price import price


class Appraisal(NamedTuple):
    npv: Array
    """The net present value of going ahead today, and changing nothing."""
    option: Array
    expanded_npv: Array
    """The sum of the two."""


class Project(eqx.Module):
    """Cash flows whose present value is the spot of `model`, for an outlay worth `cost` today.

    The model's dividend is the yield that the flows pay out, and that waiting loses. Each choice is
    made in `years`; with `early`, at any time until then; with `years=None`, at any time at all.
    Choices are valued one by one, and their values do not add up: each changes what the others are
    on. `method` prices the options, as in `jaxfin.price`.

    >>> mine = Project(BlackScholes(spot=100, vol=0.3, rate=0.05), cost=105)
    >>> print(*(f"{x:.2f}" for x in mine.expand(share=0.5, cost=60, years=2)))
    -5.00 6.78 1.78
    """

    model: EquityModel
    cost: Any
    method: Method | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, EquityModel):
            kind = type(self.model).__name__
            raise ValueError(f"Project.model must be a model of one asset, got {kind}")
        self.cost = _outlay("cost", self.cost)
        common_shape({"the model": self.model.shape, "cost": self.cost.shape})

    @property
    def npv(self) -> Array:
        return jnp.asarray(self.model.spot - self.cost)

    def defer(self, years: Any, *, early: bool = False) -> Appraisal:
        """Pay the same cost later, or never. Without `early` the wait can lose value."""
        return _appraisal(self.npv, self._option(1.0, self.cost, years, True, early) - self.npv)

    def expand(self, share: Any, cost: Any, years: Any, *, early: bool = False) -> Appraisal:
        """Add `share` of the project for `cost`."""
        option = self._option(share, _outlay("cost", cost), years, True, early)
        return _appraisal(self.npv, option)

    def contract(self, share: Any, saving: Any, years: Any, *, early: bool = False) -> Appraisal:
        """Give up `share` of the project, and save that much of its outlay."""
        option = self._option(share, _outlay("saving", saving), years, False, early)
        return _appraisal(self.npv, option)

    def abandon(self, salvage: Any, years: Any, *, early: bool = False) -> Appraisal:
        """Give it all up for `salvage`."""
        return self.contract(1.0, _outlay("salvage", salvage), years, early=early)

    def shut_down(self, share: Any, saving: Any, times: Any) -> Appraisal:
        """At each of `times`, forgo an income of `share` of its value, and save its cost."""
        times, saving = _outlay("times", times), _outlay("saving", saving)
        if times.ndim > 1:
            raise ValueError(f"times must lie along one axis, got shape {times.shape}")
        options = [self._option(share, saving, t, False, False) for t in times.reshape(-1)]
        return _appraisal(self.npv, sum(options, jnp.zeros(())))

    def switch(self, other: BlackScholes, rho: Any, cost: Any, years: Any) -> Appraisal:
        """Pay `cost` to have the `other` way of running it, with the correlation `rho`, instead.

        Both are `BlackScholes` with flat dividends, and the project's own rate discounts.
        """
        pair: Any = other, self.model
        if not all(isinstance(x, BlackScholes) and not isinstance(x.dividend, Curve) for x in pair):
            raise ValueError("a switch is between two BlackScholes models with flat dividends")
        spot, vol, dividend = (
            jnp.stack(jnp.broadcast_arrays(*(getattr(x, name) for x in pair)), -1)
            for name in ("spot", "vol", "dividend")
        )
        correlation = jnp.where(jnp.eye(2), 1, finite("rho", rho)[..., None, None])
        both = CorrelatedAssets(spot, vol, correlation, self.model.rate, dividend)
        return _appraisal(self.npv, price(Spread(cost, years, True), both, self.method))

    def stage(self, outlays: Any, times: Any) -> Appraisal:
        """After `cost` today it needs one or two more `outlays`, and may be dropped at each.

        They are along a last axis, as are their `times`. The cash flows start at the last.
        """
        outlays, times = _outlay("outlays", outlays), _outlay("times", times)
        if outlays.shape[-1:] not in [(1,), (2,)] or outlays.shape[-1:] != times.shape[-1:]:
            raise ValueError(
                "there must be one or two later outlays, each with its time, along a last axis; "
                f"got shapes {outlays.shape} and {times.shape}"
            )
        require("times", times, times <= times[..., -1:], "in order")
        stages = [(outlays[..., n], times[..., n]) for n in range(times.shape[-1])]
        last = European(*stages[-1], True)
        claim = last if len(stages) == 1 else Compound(*stages[0], True, last)
        committed = self.model.prepaid_forward(last.expiry)
        committed -= sum(outlay * self.model.discount(t) for outlay, t in stages)
        return _appraisal(committed - self.cost, price(claim, self.model, self.method) - committed)

    def _option(self, share: Any, amount: Any, years: Any, is_call: bool, early: bool) -> Array:
        share = finite("share", share)
        fits = (share > 0) & (is_call | (share <= 1))
        share = _checked("share", share, fits, "above 0" if is_call else "above 0 and at most 1")
        option = (
            Perpetual(amount / share, is_call)
            if years is None
            else (American if early else European)(amount / share, _outlay("years", years), is_call)
        )
        return jnp.asarray(share * price(option, self.model, self.method))


def _outlay(name: str, amount: Any) -> Any:
    amount = finite(name, amount)
    return _checked(name, amount, amount >= 0, "at least 0")


def _checked(name: str, values: Any, holds: Any, requirement: str) -> Any:
    """`require`, which under a trace leaves NaN in the bad entries alone."""
    require(name, values, holds, requirement)
    return namespace(values).where(holds, values, float("nan"))


def _appraisal(npv: Array, option: Array) -> Appraisal:
    return Appraisal(*jnp.broadcast_arrays(npv, option, npv + option))
