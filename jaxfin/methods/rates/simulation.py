"""Paths of interest rates, and claims that are valued along them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.state import Step
from jaxfin.methods.monte_carlo import MonteCarlo
from jaxfin.methods.pde import PDE
from jaxfin.methods.rates.claims import RateClaim
from jaxfin.methods.rates.dynamics import ForwardRates, moments, over_scenarios, timeline_of
from jaxfin.methods.rates.induction import underlyings
from jaxfin.methods.stopping import Rule
from jaxfin.methods.timeline import Timeline
from jaxfin.numerics import loops
from jaxfin.numerics.derivatives import slope
from jaxfin.numerics.limits import safe_sqrt

Seen = tuple[Array, Array]
"""The discount factor along each path to each date, and the worth then of the underlyings."""


class RatePaths(NamedTuple):
    """The model's batch axes lead; then come the paths and the times."""

    rate: Array
    """The short rate."""
    discount: Array
    """The exponential of minus its integral. The mean over the paths is the price of a bond."""


def _layout(model: Any, method: MonteCarlo, dates: Array) -> tuple[Timeline, tuple[int, int]]:
    """The timeline, and the steps and draws of a path."""
    line = timeline_of(model, np.linspace(0, 1, method.steps + 1), dates)
    factors = model.bond_vols(dates[0]) if isinstance(model, ForwardRates) else model.origin()
    return line, (len(line.times) - 1, len(factors))


def _advance(model: Any, scheme: str | None, step: Step, x: Array, normals: Array) -> Any:
    """The factors after a step, and the integral of the random rate over it."""
    if hasattr(model, "advance") and (scheme is None or hasattr(model, "levels")):
        new = model.advance(x, normals, step)
    else:
        if len(x) == 2:
            rho = model.correlation()
            normals = normals.at[1].set(rho * normals[0] + safe_sqrt(1 - rho**2) * normals[1])
        mean, stdev = moments(model, x, step, tamed=scheme is None)
        new = x + mean + stdev * normals
    last = x if hasattr(model, "levels") else new  # A tree branches only as the step ends.
    rates = model.random_rate(x, step.middle) + model.random_rate(last, step.middle)
    return new, rates / 2 * step.length


def walk(model: Any, line: Timeline, normals: Array, scheme: str | None) -> tuple[Array, Array]:
    """On each date, the discount factors and the factors."""

    def advance(carried: tuple[Array, Array], inputs: tuple[Step, Array]) -> tuple[Any, Any]:
        x, gained = over_scenarios(
            partial(_advance, model, scheme, inputs[0]), carried[0], inputs[1]
        )
        return ((x, carried[1] + gained),) * 2

    first = jnp.tile(model.origin()[:, None], normals.shape[-1]), jnp.zeros(normals.shape[-1])
    later = loops.scan(advance, first, (line.steps, normals))[1]
    x, integral = (
        jnp.concatenate([a[None], b])[line.dates] for a, b in zip(first, later, strict=True)
    )
    return line.discounts[line.dates, None] * jnp.exp(-integral), x


def _log_bonds(
    model: Any, line: Timeline, normals: Array, place: Array, maturities: Array
) -> Array:
    """The log of the discounted price of each bond, at the time that has this `place`.

    It is a martingale by construction, however long the steps: that is the HJM condition.
    """
    steps = line.steps
    before = jnp.arange(len(steps.start)) < place
    remaining = jnp.where(before, maturities[:, None] - steps.middle, 0)
    exposures = (model.bond_vols(remaining) * safe_sqrt(steps.length)[:, None]).reshape(
        len(maturities), -1
    )
    mean = model.trend(maturities) + (exposures**2).sum(-1) / 2
    return jnp.negative(mean[:, None] + exposures @ normals.reshape(-1, normals.shape[-1]))


def _observer(
    claim: RateClaim, model: Any, line: Timeline, scheme: str | None
) -> Callable[[Array], Seen]:
    if not isinstance(model, ForwardRates):
        worth = underlyings(claim, model, PDE())

        def by_factors(normals: Array) -> Seen:
            discounts, x = walk(model, line, normals, scheme)
            return discounts, worth(x)

        return by_factors

    def on_date(normals: Array, inputs: tuple[Array, ...]) -> Seen:
        place, date, maturities, amounts = inputs
        logs = _log_bonds(model, line, normals, place, jnp.append(date, maturities))
        return jnp.exp(logs[0]), amounts @ jnp.exp(logs[1:] - logs[0])

    dated = line.dates, claim.dates, claim.maturities, claim.amounts
    return lambda normals: loops.each(partial(on_date, normals), dated)


def estimate(claim: RateClaim, model: Any, method: MonteCarlo) -> Array:
    """Independent estimates of today's value."""
    line, shape = _layout(model, method, claim.dates)
    observe = _observer(claim, model, line, method.scheme)
    if claim.rights:
        cash = _exercised(claim, jax.lax.stop_gradient(observe(method.pilot_normals(shape))))
    else:
        pays = claim.pays
        assert pays is not None

        def cash(seen: Seen) -> Array:
            return (seen[0] * pays(seen[1], method.kinks)).sum(0)

    return method.average(lambda normals: cash(observe(normals)), shape)


def _exercised(claim: RateClaim, pilot: Seen) -> Callable[[Seen], Array]:
    """Longstaff and Schwartz, on the first two underlyings. The rule is fitted on the `pilot`."""
    order, contested = jnp.argsort(claim.dates), True
    if len(claim.rights) > 1:
        contested = jnp.all(jnp.array([right.allowed.any() for _, right in claim.rights]))  # type: ignore[assignment]

    def dated(seen: Seen) -> Any:
        choices = [(right.outcome(seen[1]), right.allowed) for _, right in claim.rights]
        return jax.tree.map(lambda x: x[order], (*seen, choices))

    def tempting(choices: Any) -> list[Array]:
        """Unless both sides have rights, nobody ends the claim at a loss."""
        return [
            allowed & ((sign * outcome > 0) | (contested & (len(choices) > 1)))
            for (sign, _), (outcome, allowed) in zip(claim.rights, choices, strict=True)
        ]

    def follow(cash: Array, inputs: Any) -> tuple[Array, None]:
        (discounts, worth, choices), rule = inputs
        held = rule.value(*jax.lax.stop_gradient((worth[0], worth[1])))
        for (sign, _), (outcome, _), may in zip(
            claim.rights, choices, tempting(choices), strict=True
        ):
            stops = may & jnp.isfinite(held) & (sign * (outcome - held) > 0)
            cash, held = (
                jnp.where(stops, discounts * outcome, cash),
                jnp.where(stops, outcome, held),
            )
        return cash, None

    def fit(cash: Array, today: Any) -> tuple[Array, Rule]:
        discounts, worth, choices = today
        counted = jnp.stack(tempting(choices)).any(0)
        rule = Rule.fit(worth[0], worth[1], counted, cash / discounts, jnp.zeros_like(cash))
        return follow(cash, (today, rule))[0], rule

    inputs = jax.lax.stop_gradient(dated(pilot))
    rules = jax.lax.scan(fit, jnp.zeros_like(pilot[0][0]), inputs, reverse=True)[1]
    return lambda seen: jax.lax.scan(
        follow, jnp.zeros_like(seen[0][0]), (dated(seen), rules), reverse=True
    )[0]


def sample(model: Any, times: Array, method: MonteCarlo) -> RatePaths:
    line, shape = _layout(model, method, times)

    def on_date(normals: Array, inputs: tuple[Array, Array]) -> RatePaths:
        logs = partial(_log_bonds, model, line, normals, inputs[0])
        return RatePaths(-slope(logs, inputs[1][None])[0], jnp.exp(logs(inputs[1][None])[0]))

    def run(normals: Array) -> Any:
        if isinstance(model, ForwardRates):
            return loops.each(partial(on_date, normals), (line.dates, times))
        discounts, x = walk(model, line, normals, method.scheme)
        rates = jax.vmap(lambda x, t: over_scenarios(lambda x: model.random_rate(x, t), x))(
            x, times
        )
        return RatePaths(rates + slope(model.trend, times)[:, None], discounts)

    paths: RatePaths = method.collect(run, shape)
    return paths
