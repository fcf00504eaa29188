"""The times that a method steps through: its own, a contract's dates and a model's dividends."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.batch import Batch, unchecked_replace
from jaxfin.core.state import Step
from jaxfin.methods.dynamics import Carry, HasHorizon, HasPayouts, breaks, moving, prepared
from jaxfin.numerics.ordering import count_up_to, is_repeat

M = TypeVar("M")


class Timeline(NamedTuple):
    """Times from 0 to expiry. They may repeat: a dividend is paid over a step of no length."""

    times: Array
    discounts: Array
    steps: Step
    dates: Array
    """The place among the times of each of the contract's dates."""
    is_date: Array
    """For each time, whether the contract acts then. A repeated date counts once."""
    drops: Array | None
    """For each step, the dividend that is paid over it."""
    is_drop: Array | None
    payouts: Array | None = None
    """The step of each dividend."""


def until(model: M, expiry: Array) -> M:
    """The model ready to be stepped, and without the dividends that come after `expiry`."""
    own: Any = moving(model)
    if isinstance(own, HasHorizon):
        own = own.up_to(expiry)
    elif isinstance(own, HasPayouts) and isinstance(own, Batch):
        times, amounts = own.payouts()
        own = unchecked_replace(own, cash_dividends=jnp.where(times <= expiry, amounts, 0))
    else:
        own = prepared(own)
    ready: M = own
    return ready


def timeline(model: Carry, expiry: Array, shares: np.ndarray, dates: Array | None) -> Timeline:
    """The times that are `shares` of the way to expiry, with the others put in among them.

    Without `dates` the contract acts at every time.
    """
    paid, amounts = model.payouts() if isinstance(model, HasPayouts) else (jnp.zeros(0), None)
    own = jnp.zeros(0) if dates is None else dates
    events = jnp.concatenate([jnp.repeat(paid, 2), breaks(model), own])
    ahead = (events > 0) & (events <= expiry)
    times, places = expiry * shares, jnp.zeros(0, int)
    if len(events):
        times, places = _merge(times, jnp.where(ahead, events, expiry))

    drops = is_drop = starts = None
    if amounts is not None and len(paid):
        starts, due = places[: 2 * len(paid) : 2], ahead[: 2 * len(paid) : 2]
        drops = jnp.zeros((len(times) - 1, *amounts.shape[1:]))
        drops = drops.at[starts].set(jnp.where(due, amounts.T, 0).T)
        is_drop = jnp.zeros(len(times) - 1, bool).at[starts].set(due)
    places = jnp.where(own > 0, places[len(events) - len(own) :], 0)
    is_date = jnp.arange(len(times)) > 0
    if dates is not None:
        is_date &= jnp.zeros(len(times), bool).at[places].max(~is_repeat(own))

    growth = model.growth(times)
    steps = Step(times[:-1], jnp.diff(times), growth[1:] / growth[:-1])
    return Timeline(times, model.discount(times), steps, places, is_date, drops, is_drop, starts)


def _merge(regular: Array, events: Array) -> tuple[Array, Array]:
    """All the times in order, and the place of each event. Equal events keep their order."""
    knots = jnp.sort(jnp.concatenate([regular[:1], events, regular[-1:]]))
    # Under differentiation a regular time keeps its share of the gap between two events. A step of
    # no length then stays so; its square root would have no derivative.
    fixed, inner = jax.lax.stop_gradient((knots, regular[1:-1]))
    close = jnp.finfo(fixed.dtype).eps ** 0.75 * fixed[-1]  # Then it is put exactly on the event.
    left = jnp.clip(count_up_to(fixed, inner + close) - 1, 0, len(knots) - 2)
    gap = fixed[left + 1] - fixed[left]
    share = jnp.where(
        inner - fixed[left] > close, (inner - fixed[left]) / jnp.where(gap > 0, gap, 1), 0
    )
    inner = jnp.where(gap > 0, knots[left] + share * (knots[left + 1] - knots[left]), regular[1:-1])

    times = jnp.concatenate([regular[:1], inner, events, regular[-1:]])
    order = jnp.argsort(times, stable=True)
    return times[order], jnp.argsort(order)[len(regular) - 1 : -1]
