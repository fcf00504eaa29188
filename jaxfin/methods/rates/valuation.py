"""Value a claim on rates by whichever method was asked for."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.methods.lattice import Lattice
from jaxfin.methods.monte_carlo import MonteCarlo
from jaxfin.methods.pde import PDE
from jaxfin.methods.rates.claims import RateClaim, Right
from jaxfin.methods.rates.induction import roll_back
from jaxfin.methods.rates.simulation import estimate
from jaxfin.numerics import loops

OVERRUN = 0.05  # The years by which holidays and lags may take a contract past a tree's end.


def value(claim: RateClaim, model: Any, method: Lattice | PDE | MonteCarlo) -> Array:
    """Today's value of one claim under one model, or a vector of independent estimates."""
    ready = model.prepared() if hasattr(model, "prepared") else model

    def solve(claim: RateClaim) -> Array:
        if isinstance(method, MonteCarlo):
            return estimate(claim, ready, method)
        return roll_back(claim, ready, method)

    if not hasattr(ready, "levels") or not claim.amounts.size:
        return solve(claim)
    # A tree learns nothing between its levels, so the dates are moved to those on each side.
    place = claim.dates / ready.period
    later, ahead = jax.lax.stop_gradient(jnp.ceil(place - 1e-9)), claim.dates > 0
    sides = ready.period * jnp.stack([jnp.maximum(later - 1, 0), later])
    early, late = loops.each(lambda dates: solve(_moved(claim, model, dates)), sides)
    share = jnp.where(ahead, later - place, 0).sum() / jnp.maximum(ahead.sum(), 1)
    within = claim.maturities.max() <= ready.levels * ready.period + OVERRUN
    return jnp.where(within, late + share * (early - late), jnp.nan)


def _moved(claim: RateClaim, curve: Any, dates: Array) -> RateClaim:
    """The claim on other dates, scaled so that each payment keeps its forward value."""
    if claim.times.ndim == 2:
        times = claim.maturities + (dates - claim.dates)[:, None]
        moved = claim._replace(dates=dates, times=times)
    else:
        moved = claim._replace(dates=dates)
    carry = curve.discount(claim.dates) / curve.discount(dates)
    scales = curve.discount(claim.maturities) / curve.discount(moved.maturities) / carry[:, None]

    def scaled(right: Right | None) -> Right | None:
        return right and Right(right.allowed, right.cash * carry, right.share * carry[:, None])

    pays = claim.pays
    return moved._replace(
        amounts=claim.amounts * scales[:, None],
        pays=pays and (lambda worth, kinks: carry[:, None] * pays(worth, kinks)),
        holder=scaled(claim.holder),
        issuer=scaled(claim.issuer),
    )
