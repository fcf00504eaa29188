"""Bachelier's model, in which the asset is normal and may be negative."""

import jax.numpy as jnp
from jax import Array

from jaxfin.core.devices import slack
from jaxfin.core.fields import Real, field
from jaxfin.core.state import State, Step
from jaxfin.curves.base import Curve, Rate
from jaxfin.models.equity.base import VolModel
from jaxfin.numerics.derivatives import slope
from jaxfin.numerics.limits import safe_sqrt


class Bachelier(VolModel):
    """The asset at t is normal about its forward, with standard deviation vol sqrt(t).

    So `vol`, in units of the price, is the normal implied vol of every expiry. With carry b the
    paths are dS = b S dt + vol sqrt(1 - 2 b t) dW, which exist only while 2 b t < 1.
    """

    spot: Real = field()
    vol: Real = field(at_least=0)
    rate: Rate = field(holds=Curve, default=0.0)
    dividend: Rate = field(holds=Curve, default=0.0)

    single_minimum = True
    is_positive = False

    def diffusion(self, spot: Array, t: Array) -> Array:
        carry = slope(lambda t: jnp.log(self.growth(t)), t)
        return self.vol * jnp.sqrt(1 - 2 * carry * t) * jnp.ones_like(spot)

    def step(self, state: State, normals: Array, step: Step) -> State:
        time = step.length - step.start * (step.growth**2 - 1)
        stdev = self.vol * jnp.where(time < -slack(1e-9), jnp.nan, safe_sqrt(time))
        return State(state.spot * step.growth + stdev * normals[0], stdev**2)
