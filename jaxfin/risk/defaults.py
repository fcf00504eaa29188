"""Two firms that may default together, and a score from a firm's accounts."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.arrays import as_array, finite, require
from jaxfin.core.batch import Batch
from jaxfin.core.fields import NON_NEGATIVE, Real, field

_RATINGS = {"CCC": 0.33, "B": 1.80, "BB": 2.38, "BBB": 2.81, "A": 3.74, "AA": 4.73, "AAA": 6.20}


def _time(t: Any) -> Any:
    t = as_array("t", t)
    require("t", t, NON_NEGATIVE.contains(t), str(NON_NEGATIVE))
    return t


class MarshallOlkin(Batch):
    """Shocks come at three rates: to the `first` firm alone, the `second` alone, and `joint`.

    The earlier default is exponential, at the sum of the three.
    """

    first: Real = field(above=0)
    second: Real = field(above=0)
    joint: Real = field(at_least=0)

    @property
    def correlation(self) -> Array:
        """That of the two times, which is also the chance that they are the same."""
        return jnp.divide(self.joint, self.first + self.second + self.joint)

    def survival(self, t1: Any, t2: Any) -> Array:
        """The chance that the first lives to `t1` and the second to `t2`."""
        t1, t2 = _time(t1), _time(t2)
        return jnp.exp(-self.first * t1 - self.second * t2 - self.joint * jnp.maximum(t1, t2))

    def survival_given(self, t1: Any, t2: Any) -> Array:
        """The chance that the first lives beyond `t1`, if the second defaults at `t2`."""
        t1, t2 = _time(t1), _time(t2)
        spared = (
            self.second
            / (self.second + self.joint)
            * jnp.exp(-self.joint * jnp.maximum(t1 - t2, 0))
        )
        return jnp.exp(-self.first * t1) * jnp.where(t1 < t2, 1, spared)

    def mean_given(self, t2: Any) -> Array:
        """The first's expected time of default, if the second defaults at `t2`."""
        alive = jnp.exp(-self.first * _time(t2))
        after = self.second / (self.second + self.joint) / (self.first + self.joint)
        return (1 - alive) / self.first + alive * after

    def sample(self, count: int, seed: Any = 0) -> Array:
        """Pairs of times, of shape (count, ..., 2)."""
        waits = np.random.default_rng(seed).exponential(size=(3, count, *self.shape))
        own = jnp.stack([waits[0] / self.first, waits[1] / self.second], -1)
        return jnp.minimum(own, jnp.divide(waits[2], self.joint)[..., None])


class ZScore(NamedTuple):
    score: Array

    @property
    def zone(self) -> Any:
        """It is "safe" above 2.99, "distress" below 1.80, and "grey" between."""
        score = np.asarray(self.score)
        return np.where(score > 2.99, "safe", np.where(score < 1.80, "distress", "grey"))[()]

    @property
    def rating(self) -> Any:
        """The rating whose bonds have had such scores."""
        return np.array(["D", *_RATINGS])[
            np.digitize(np.asarray(self.score), list(_RATINGS.values()))
        ]


def altman_z(
    working_capital: Any,
    retained_earnings: Any,
    ebit: Any,
    equity: Any,
    sales: Any,
    *,
    assets: Any,
    liabilities: Any,
) -> ZScore:
    """Altman's score for a listed manufacturer, from amounts. `equity` is at its market value.

    >>> z = altman_z(50, 200, 100, 600, 900, assets=1000, liabilities=400)
    >>> print(f"{z.score:.3f} {z.zone} {z.rating}")
    2.469 grey BB
    """
    assets, liabilities = finite("assets", assets), finite("liabilities", liabilities)
    for name, total in [("assets", assets), ("liabilities", liabilities)]:
        require(name, total, total > 0, "above 0")
    terms = 1.2 * finite("working_capital", working_capital) + 1.4 * finite(
        "retained_earnings", retained_earnings
    )
    terms = terms + 3.3 * finite("ebit", ebit) + 0.999 * finite("sales", sales)
    return ZScore(jnp.asarray(terms / assets + 0.6 * finite("equity", equity) / liabilities))
