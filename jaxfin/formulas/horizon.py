"""What a closed form needs of a lognormal asset with constant carry."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfin.formulas.black import black


class Horizon(NamedTuple):
    """A lognormal asset up to an expiry: the rate and the dividend are multiplied by the time."""

    spot: Array
    rate: Array
    dividend: Array
    stdev: Array

    @property
    def carry(self) -> Array:
        return self.rate - self.dividend

    def european(self, strike: Array, is_call: Array) -> Array:
        asset, cash = self.spot * jnp.exp(-self.dividend), strike * jnp.exp(-self.rate)
        return black(asset, cash, self.stdev, is_call)

    def as_put(self, strike: Array, is_call: Array) -> tuple["Horizon", Array]:
        """The asset and the strike of the put that is worth the same, exercised alike."""
        spot, strike = jnp.where(is_call, strike, self.spot), jnp.where(is_call, self.spot, strike)
        rate = jnp.where(is_call, self.dividend, self.rate)
        return Horizon(spot, rate, jnp.where(is_call, self.rate, self.dividend), self.stdev), strike
