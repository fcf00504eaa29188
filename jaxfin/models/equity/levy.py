"""Models whose log-return is a Levy process, and so is known by one exponent."""

import abc
from collections.abc import Iterator
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxfin.core.batch import Constraint, Limit, unchecked_replace
from jaxfin.core.devices import slack
from jaxfin.core.fields import Real, field
from jaxfin.curves.base import Curve, Rate
from jaxfin.models.equity.base import EquityModel, VolModel
from jaxfin.numerics.derivatives import slope
from jaxfin.numerics.limits import exp_remainder, log_ratio, safe_sqrt


class Levy(EquityModel):
    """E exp(i u X_t) = exp(t exponent(u)), where X is the log of the spot up to a drift.

    That drift is set here, so that the asset earns its carry. A subclass has the fields `spot`,
    `rate` and `dividend`, and an `exponent` that is analytic for -1 <= Im u <= 0.
    """

    fourier_panels: ClassVar[int] = 24

    @abc.abstractmethod
    def exponent(self, u: Array) -> Array: ...

    def characteristic_function(self, u: Array, t: Array) -> Array:
        return jnp.exp(t * (self.exponent(u) - 1j * u * self.exponent(jnp.array(-1j)).real))

    def expected_variance(self, t: Array) -> Array:
        return t * -slope(lambda u: slope(lambda v: self.exponent(v + 0j).real, u))


class _Active(Levy):
    """A process whose exponent is proportional to the field named `activity_field`."""

    activity_field: ClassVar[str] = "activity"

    def shift_vol(self, amount: Array) -> Self:
        """Speed the process up, so that the standard deviation of a year's return moves."""
        stdev = safe_sqrt(self.expected_variance(jnp.ones(())))
        speed = (1 + amount / jnp.where(stdev > 0, stdev, jnp.inf)) ** 2
        name = self.activity_field
        return unchecked_replace(self, **{name: getattr(self, name) * speed})


class VarianceGamma(Levy, VolModel):
    """A Brownian motion with `vol` and the drift `theta`, on a gamma clock of variance `nu`."""

    spot: Real = field(above=0)
    vol: Real = field(at_least=0, typical=(0.08, 0.4))
    nu: Real = field(at_least=0, typical=(0.05, 0.8))
    theta: Real = field(typical=(-0.4, 0.1))
    rate: Rate = field(holds=Curve, default=0.0)
    dividend: Rate = field(holds=Curve, default=0.0)

    single_minimum = True

    def constraints(self) -> Iterator[Constraint]:
        yield from super().constraints()
        finite = self.nu * (self.theta + self.vol**2 / 2) < 1
        yield Constraint("nu", finite, "below 1 / (theta + vol^2 / 2), for a finite forward", 0.0)

    def exponent(self, u: Array) -> Array:
        brownian = u * (1j * self.theta - self.vol**2 * u / 2)
        return brownian * log_ratio(-self.nu * brownian)


class NormalInverseGaussian(_Active):
    """Barndorff-Nielsen's process: `alpha` thins the tails, `beta` skews and `delta` scales."""

    spot: Real = field(above=0)
    alpha: Real = field(above=0, typical=(4.0, 30.0))
    beta: Real = field(typical=(-12.0, 1.0))
    delta: Real = field(at_least=0, typical=(0.1, 0.8))
    rate: Rate = field(holds=Curve, default=0.0)
    dividend: Rate = field(holds=Curve, default=0.0)

    activity_field = "delta"
    single_minimum = True

    def limits(self) -> Iterator[Limit]:
        low = (abs(self.beta + 0.5) + 0.5) * (1 + slack(1e-9))
        yield Limit("alpha", "above |beta| and |beta + 1|", low=low)

    def exponent(self, u: Array) -> Array:
        roots = (jnp.sqrt(self.alpha**2 - b**2) for b in (self.beta, self.beta + 1j * u))
        return self.delta * 1j * u * (2 * self.beta + 1j * u) / sum(roots)


class CGMY(_Active):
    """Jumps of size x come at the rate c exp(-g |x|) / |x|^(1 + y) down, and with m for g up."""

    spot: Real = field(above=0)
    c: Real = field(at_least=0, typical=(0.05, 3.0))
    g: Real = field(above=0, typical=(1.0, 10.0))
    m: Real = field(above=1, typical=(4.0, 30.0))
    y: Real = field(at_least=0, below=2, typical=(0.2, 1.4))
    rate: Rate = field(holds=Curve, default=0.0)
    dividend: Rate = field(holds=Curve, default=0.0)

    activity_field = "c"
    single_minimum = True

    def exponent(self, u: Array) -> Array:
        def side(decay: Array, x: Array) -> Array:
            """decay^y ((1 + x)^y - 1 - y x) / (y (y - 1)), which is finite at y = 0 and 1."""
            log, low = jnp.log(1 + x), self.y < 0.5
            power, other = jnp.where(low, self.y, self.y - 1), jnp.where(low, self.y - 1, self.y)
            grown = jnp.where(low, 1, 1 + x) * log * exp_remainder(power * log)
            return decay**self.y * (grown - x) / other

        both = side(self.m, -1j * u / self.m) + side(self.g, 1j * u / self.g)
        return self.c * jnp.exp(gammaln(2 - self.y)) * both


class GammaProcess(_Active):
    """Jumps of one sign only: a year's are gamma, of shape `activity` and scale `size`."""

    spot: Real = field(above=0)
    activity: Real = field(at_least=0, typical=(0.5, 20.0))
    size: Real = field(below=1, typical=(-0.3, -0.02))
    rate: Rate = field(holds=Curve, default=0.0)
    dividend: Rate = field(holds=Curve, default=0.0)

    def exponent(self, u: Array) -> Array:
        return -self.activity * jnp.log(1 - 1j * u * self.size)


class InverseGaussianProcess(_Active):
    """Jumps of one sign only: a year's have mean activity size, and variance activity size^2."""

    spot: Real = field(above=0)
    activity: Real = field(at_least=0, typical=(0.5, 20.0))
    size: Real = field(below=0.5, typical=(-0.3, -0.02))
    rate: Rate = field(holds=Curve, default=0.0)
    dividend: Rate = field(holds=Curve, default=0.0)

    def exponent(self, u: Array) -> Array:
        return self.activity * 2j * u * self.size / (1 + jnp.sqrt(1 - 2j * u * self.size))


class PoissonProcess(_Active):
    """The log of the spot jumps by `size`, `intensity` times a year."""

    spot: Real = field(above=0)
    intensity: Real = field(at_least=0, typical=(0.5, 20.0))
    size: Real = field(typical=(-0.3, -0.02))
    rate: Rate = field(holds=Curve, default=0.0)
    dividend: Rate = field(holds=Curve, default=0.0)

    activity_field = "intensity"
    starts = 2048  # Its prices have a kink for every count of jumps, and a fit has many minima.

    def exponent(self, u: Array) -> Array:
        return self.intensity * (jnp.exp(1j * u * self.size) - 1)

    def fixed_jumps(self, t: Array) -> tuple[Array, Array]:
        return self.size, self.intensity * t
