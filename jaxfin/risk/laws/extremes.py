"""The laws of a maximum and of an excess over a threshold. `xi` is their shape.

Both are written in y = log(1 + xi z) / xi, for the standardised z, which is smooth through xi = 0.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.arrays import as_array, require
from jaxfin.core.batch import Batch
from jaxfin.core.fields import Converted, Real, field
from jaxfin.numerics.limits import exp_remainder, log_gamma_remainder, log_ratio
from jaxfin.risk.laws.base import Law, within


def _reduced(z: Array, xi: Array) -> tuple[Array, Array]:
    """y, and where it exists."""
    inside = xi * z > -1
    z = jnp.where(inside, z, 0)
    return z * log_ratio(xi * z), inside


def _standard(y: Array, xi: Array) -> Array:
    return y * exp_remainder(xi * y)


def _if_below(xi: Array, bound: float, value: Array) -> Array:
    return jnp.where(xi < bound, value, jnp.inf)


class GeneralisedExtremeValue(Law):
    """The cdf is exp(-e^-y): Gumbel's law at xi = 0, Fréchet's above, a reversed Weibull below.

    >>> print(f"{GeneralisedExtremeValue(location=0, scale=1, xi=0).variance:.6f}")  # pi^2 / 6
    1.644934
    """

    location: Real = field()
    scale: Real = field(above=0)
    xi: Real = field()

    @classmethod
    def guess(cls, sample: Any, **given: Any) -> dict[str, Any]:
        return {
            "location": sample.mean() - 0.45 * sample.std(),
            "scale": 0.78 * sample.std(),
            "xi": 0.0,
        }

    def _exceedances(self, x: Array) -> tuple[Array, Array]:
        """Minus the log of their expected number, and where there is one."""
        y, inside = _reduced((x - self.location) / self.scale, self.xi)
        return jnp.maximum(y, -80), inside

    def _log_density(self, x: Array) -> Array:
        y, inside = self._exceedances(x)
        return jnp.where(inside, -(1 + self.xi) * y - jnp.exp(-y) - jnp.log(self.scale), -jnp.inf)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        y, inside = self._exceedances(x)
        return within(inside, x, (jnp.exp(-jnp.exp(-y)), -jnp.expm1(-jnp.exp(-y))), self.location)

    def _quantile(self, p: Array) -> Array:
        return self.location + self.scale * _standard(-jnp.log(-jnp.log(p)), self.xi)

    def _moments(self) -> tuple[Array, Array]:
        """From the gamma function at 1 - xi and at 1 - 2 xi."""
        xi, half = jnp.where(self.xi < 1, self.xi, 0), jnp.where(self.xi < 0.5, self.xi, 0)
        first = np.euler_gamma + xi * log_gamma_remainder(xi)
        second = 4 * log_gamma_remainder(2 * half) - 2 * log_gamma_remainder(half)
        variance = self.scale**2 * jnp.exp(2 * xi * first) * _standard(second, half**2)
        return _if_below(self.xi, 1, self.location + self.scale * _standard(first, xi)), _if_below(
            self.xi, 0.5, variance
        )

    def _mean_beyond(self, x: Array) -> Array:
        """By the series of the incomplete gamma function, in the expected number of exceedances."""
        y, xi = self._exceedances(x)[0], jnp.where(self.xi < 1, self.xi, 0)
        count, z = jnp.exp(-jnp.maximum(y, -2.9)), (x - self.location) / self.scale
        n = np.arange(1.0, 90).reshape(-1, *[1] * y.ndim)
        terms = -jnp.cumprod(-count / n, 0) * (n * z + 1) / (n - xi)
        value = self.location * -jnp.expm1(-count) + self.scale * terms.sum(0)
        return _if_below(self.xi, 1, jnp.where(y < -2.9, self._moments()[0], value))


class Frechet(Law):
    """The cdf is exp(-((x - location) / scale)^-alpha). A fit leaves `location` alone."""

    alpha: Real = field(above=0)
    scale: Real = field(above=0)
    location: Real = field(default=0.0)

    given = ("location",)

    @classmethod
    def guess(cls, sample: Any, location: float = 0.0, **given: Any) -> dict[str, Any]:
        logs = np.log(np.where(sample > location, sample - location, 1))
        return {"alpha": 1.28 / logs.std(), "scale": np.exp(logs.mean() - 0.45 * logs.std())}

    def _general(self) -> GeneralisedExtremeValue:
        return GeneralisedExtremeValue(
            self.location + self.scale, self.scale / self.alpha, 1 / self.alpha
        )

    def _log_density(self, x: Array) -> Array:
        return self._general()._log_density(x)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return self._general()._tails(x)

    def _quantile(self, p: Array) -> Array:
        return self.location + self.scale * (-jnp.log(p)) ** (-1 / self.alpha)

    def _moments(self) -> tuple[Array, Array]:
        return self._general()._moments()

    def _mean_beyond(self, x: Array) -> Array:
        return self._general()._mean_beyond(x)


class GeneralisedPareto(Law):
    """The chance of being beyond x is e^-y, from `location` up: exponential at xi = 0.

    >>> print(f"{GeneralisedPareto(scale=7, xi=0.5, location=10).expected_shortfall(0.99):.1f}")
    276.0
    """

    scale: Real = field(above=0)
    xi: Real = field()
    location: Real = field(default=0.0)

    given = ("location",)

    @classmethod
    def guess(cls, sample: Any, location: float = 0.0, **given: Any) -> dict[str, Any]:
        return {"scale": abs(np.median(sample) - location) / 0.7, "xi": 0.1}

    def _log_survival(self, x: Array) -> tuple[Array, Array]:
        y, inside = _reduced(
            jnp.where(x < self.location, 0, x - self.location) / self.scale, self.xi
        )
        return -y, inside & (x >= self.location)

    def _log_density(self, x: Array) -> Array:
        log, inside = self._log_survival(x)
        return jnp.where(inside, (1 + self.xi) * log - jnp.log(self.scale), -jnp.inf)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        log, inside = self._log_survival(x)
        return within(inside, x, (-jnp.expm1(log), jnp.exp(log)), self.location)

    def _quantile(self, p: Array) -> Array:
        return self.location + self.scale * _standard(-jnp.log1p(-p), self.xi)

    def _moments(self) -> tuple[Array, Array]:
        xi = jnp.where(self.xi < 0.5, self.xi, 0)
        return self._mean_beyond(self.location), _if_below(
            self.xi, 0.5, (self.scale / (1 - xi)) ** 2 / (1 - 2 * xi)
        )

    def _mean_beyond(self, x: Array) -> Array:
        excess = (self.scale + self.xi * (x - self.location)) / jnp.where(
            self.xi < 1, 1 - self.xi, 1
        )
        return _if_below(self.xi, 1, self._tails(x)[1] * (x + excess))

    def maximum(self, intensity: Any) -> GeneralisedExtremeValue:
        """Above `location`, the law of the largest of a Poisson(`intensity`) number of these."""
        intensity = as_array("intensity", intensity)
        sound = (intensity > 0) & (intensity < math.inf)
        require("intensity", intensity, sound, "finite and above 0")
        centre = self.location + self.scale * _standard(jnp.log(intensity), self.xi)
        return GeneralisedExtremeValue(centre, self.scale * intensity**self.xi, self.xi)


class PoissonMaximum(Batch):
    """The largest of a Poisson number of losses, of mean `intensity`. With none it is 0."""

    intensity: Real = field(above=0)
    severity: Converted[Law] = field(only=Law)

    def cdf(self, x: Any) -> Array:
        return jnp.where(
            as_array("x", x) < 0, 0, jnp.exp(-self.intensity * self.severity.survival(x))
        )

    def quantile(self, p: Any) -> Array:
        p = as_array("the probability", p)
        require("the probability", p, (p > 0) & (p < 1), "between 0 and 1")
        share = 1 + jnp.log(p) / self.intensity
        return jnp.where(share > 0, self.severity.quantile(jnp.where(share > 0, share, 0.5)), 0)


class Tail(Batch):
    """Losses of which the `share` beyond a threshold have the law `excess`, located there."""

    share: Real = field(above=0, at_most=1)
    excess: Converted[GeneralisedPareto] = field(only=GeneralisedPareto)

    def _within(self, confidence: Any) -> Any:
        confidence = as_array("confidence", confidence)
        inside = (confidence > 1 - self.share) & (confidence < 1)
        require("confidence", confidence, inside, "below 1, and beyond the threshold's")
        return jnp.where(inside, 1 - (1 - confidence) / self.share, jnp.nan)

    def value_at_risk(self, confidence: Any = 0.99) -> Array:
        return self.excess.quantile(self._within(confidence))

    def expected_shortfall(self, confidence: Any = 0.99) -> Array:
        """It is infinite if xi is 1 or more."""
        return self.excess.expected_shortfall(self._within(confidence))


def mean_excess(losses: Any) -> tuple[Any, Any]:
    """Each distinct loss but the largest, and the mean excess of those above it.

    Beyond a good threshold they lie on a line, of slope xi / (1 - xi).
    """
    losses = np.asarray(as_array("losses", losses))
    require("losses", losses, np.isfinite(losses), "finite")
    levels, counts = np.unique(losses, return_counts=True)
    above, total = (np.cumsum(x[::-1])[-2::-1] for x in (counts, counts * levels))
    return levels[:-1], total / above - levels[:-1]
