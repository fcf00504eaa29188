"""Why a book's value changed between two markets, by Greek."""

import dataclasses
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.batch import Batch, aged, own_specs, unchecked_replace
from jaxfin.core.fields import Real, field
from jaxfin.curves.base import Curve, Rate, TermStructure, as_curve
from jaxfin.dates.days import years_between
from jaxfin.methods.base import estimate
from jaxfin.models.rates.base import RateModel
from jaxfin.portfolio.ageing import later
from jaxfin.portfolio.blocks import Block, Options, Run
from jaxfin.portfolio.book import Book, Grouping
from jaxfin.portfolio.execution import Task
from jaxfin.portfolio.families import families
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.valuation import Failure
from jaxfin.pricing.choice import choose
from jaxfin.pricing.evaluate import evaluate
from jaxfin.pricing.price import price

TERMS = "delta", "gamma", "vega", "rho", "spread", "theta", "fx", "unexplained"
_CARRY = "rate", "dividend", "curve", "cash_dividends"
_CREDIT = "hazard", "recovery"


@dataclasses.dataclass(frozen=True)
class Explanation:
    """Each mapping has the value `before`, the `pnl`, and the `TERMS` that add up to that."""

    total: dict[str, float]
    by_group: dict[str, dict[str, float]] = dataclasses.field(repr=False)
    failures: tuple[Failure, ...]
    currency: str | None
    notes: tuple[str, ...]


def explain(
    book: Book,
    before: Market,
    after: Market,
    *,
    by: Grouping = "underlying",
    **options: Unpack[Options],
) -> Explanation:
    """The profit or loss from holding the book, with any cash paid, and its part by each Greek.

    The Greeks are those of the earlier market. Rho is along the actual move of each curve, and of
    any dividends. Vega is along that of all a model's other parameters. `fx` is the change in the
    exchange rate on the earlier value.
    """
    if after.date < before.date:
        raise ValueError(
            f"the second market is of {after.date}, before the first, of {before.date}"
        )
    held = [
        name for name in dict.fromkeys(book.column("underlying").tolist()) if name in before.models
    ]
    ahead = families(after, filter(after.models.__contains__, held))
    run = Run(
        book, before, by, {name: id(family) for name, (family, _) in ahead.items()}, **options
    )
    needed = [*held, *(name for route in run.conversion.routes for name, _ in route)]
    if missing := [name for name in needed if name not in after.models]:
        raise ValueError(f"the second market has no {missing[0]!r}")
    years, rates = years_between(before.date, after.date), run.conversion.rates(after)

    def task(block: Block) -> Task:
        places = np.array([ahead[name][1] for name in block.family.names])[block.members]
        models = ahead[block.family.names[0]][0].take(places)
        return block.task(_terms, None, models, np.full((len(places), 1), years))

    sums = np.zeros((len(run.labels), 2 + len(TERMS)))
    for block, (sound, parts) in run.once(task):
        run.fail(block, ~sound)
        first = block.rows[:, 0]
        (start, end, *greeks), old, new = (
            parts.T,
            run.rates[first],
            rates[run.conversion.codes[first]],
        )
        terms, pnl = [*(x * old for x in greeks), start * (new - old)], end * new - start * old
        np.add.at(
            sums, run.groups[first], np.transpose([start * old, pnl, *terms, pnl - sum(terms)])
        )

    def named(row: Any) -> dict[str, float]:
        return dict(zip(("before", "pnl", *TERMS), (row + 0.0).tolist(), strict=True))

    notes = tuple(
        f"the model of {name!r} changed its form, so its vega is among the unexplained"
        for name in held
        if _form(before.models[name]) != _form(after.models[name])
    )
    by_group = dict(zip(run.labels, map(named, sums), strict=True))
    return Explanation(named(sums.sum(0)), by_group, run.failures(), run.conversion.currency, notes)


class _Between(Curve):
    """Zero rates that are a `share` of the way from one curve's to another's."""

    first: Rate = field(holds=Curve)
    second: Rate = field(holds=Curve)
    share: Real = field()

    def _zero_rate(self, t: Array) -> Array:
        first, second = (as_curve(x)._zero_rate(t) for x in (self.first, self.second))
        return first + self.share * (second - first)

    def projecting(self) -> TermStructure:
        return _Between(*(as_curve(x).projecting() for x in (self.first, self.second)), self.share)  # type: ignore[call-arg]


def _form(model: Any) -> Any:
    """What must be alike in two models for their parameters to be compared."""
    if isinstance(model, Curve):
        return None
    own = {
        name: getattr(model, name)
        for name in own_specs(model)
        if name not in (*_CARRY, *_CREDIT, "dividend_times")
    }
    return type(model), [_form(x) if isinstance(x, Batch) else np.shape(x) for x in own.values()]


def _between(first: Any, second: Any, spot: Array, vol: Array, rate: Array, spread: Array) -> Any:
    """The first model, with each kind of input its share of the way to the second's."""
    if isinstance(first, Curve):
        return _Between(
            first,
            getattr(second, "curve", second) if isinstance(second, RateModel) else second,
            rate,
        )
    changes, alike = {}, _form(first) == _form(second)
    for name, spec in own_specs(first).items():
        old, new = getattr(first, name), getattr(second, name, None)
        is_vol = (
            not isinstance(first, RateModel)
            or "curve" in own_specs(first)
            or "sigma" in name
            or "vol" in name
        )
        if (
            new is None
            or spec.time
            or spec.flag
            or not (alike or name in ("spot", *_CARRY, *_CREDIT))
        ):
            continue
        share = (
            spot
            if name == "spot"
            else spread
            if name in _CREDIT
            else vol
            if is_vol and name not in _CARRY
            else rate
        )
        if isinstance(old, Curve) or (isinstance(new, Curve) and not isinstance(old, Batch)):
            changes[name] = _Between(old, new, share)
        elif isinstance(old, Batch):
            changes[name] = _between(old, new, share, share, share, share)
        elif old.shape == new.shape and name != "cash_dividends":
            changes[name] = old + share * (new - old)
    return unchecked_replace(first, **changes)


def _terms(
    _: None, __: Any, ___: Any, instrument: Any, first: Any, sizes: Any, second: Any, years: Any
) -> Any:
    """For each tile, its two values, and its parts by each Greek."""
    zero, one = jnp.zeros(()), jnp.ones(())

    def value(shares: Array) -> Array:
        model = _between(first, second, *shares[:4])
        pricer, method = choose(instrument, model, None)

        def ageing(
            instrument: Any, model: Any
        ) -> Array:  # After the checks, since times turn negative.
            return estimate(pricer(aged(instrument, shares[4]), aged(model, shares[4]), method))

        return evaluate(ageing, instrument, model, method)

    def along(direction: Array) -> Any:
        return jax.jvp(
            lambda x: jax.jvp(lambda x: value(x * direction), (x,), (one,))[1], (zero,), (one,)
        )

    (delta, gamma), slopes = (
        along(jnp.eye(5)[0]),
        jax.vmap(lambda d: jax.jvp(value, (0 * d,), (d,))[1])(jnp.eye(5)[1:]),
    )
    ends = price(instrument, first), price(later(instrument, years, first), second)
    parts = jnp.stack(
        [x * sizes for x in (*ends, delta, gamma / 2, *slopes[:3], slopes[3] * years)], -1
    )
    sound = jnp.isfinite(parts).all(-1)
    return sound, jnp.where(sound[..., None], parts, 0).sum(1)
