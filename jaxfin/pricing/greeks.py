"""Greeks: derivatives of the price along the shifts that the model declares."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.core.batch import aged
from jaxfin.core.model import Model
from jaxfin.instruments.base import Instrument
from jaxfin.methods.base import Method
from jaxfin.numerics.derivatives import slope
from jaxfin.pricing.evaluate import evaluate
from jaxfin.pricing.table import Pricer, choose

SHIFTS: dict[str, tuple[str, ...]] = {
    "price": (),
    "delta": ("spot",),
    "gamma": ("spot", "spot"),
    "vega": ("vol",),
    "theta": ("time",),
    "rho": ("rate",),
    "vanna": ("spot", "vol"),
    "volga": ("vol", "vol"),
    "charm": ("spot", "time"),
}
USUAL = ("delta", "gamma", "vega", "theta", "rho")

Valuation = Callable[[Any, Any], Array]


class MissingGreekError(AttributeError, ValueError):
    """A Greek was asked of a model that lacks it."""


@jax.tree_util.register_pytree_node_class
class Greeks(Mapping[str, Array]):
    """The price and its derivatives, per unit and per year, as attributes and as a mapping.

    A Greek that was not computed with the others, such as `vanna`, is computed on first use.
    """

    def __init__(
        self, values: Mapping[str, Array], compute: Callable[[str], Array] | None = None
    ) -> None:
        self._values, self._compute = dict(values), compute

    def __getattr__(self, name: str) -> Array:
        if name not in SHIFTS:
            raise AttributeError(f"{name!r} is not a Greek; these are: {', '.join(SHIFTS)}")
        if name in self._values:
            return self._values[name]
        if self._compute is None:
            raise MissingGreekError(f"{name} was not computed; ask for it with names=[{name!r}]")
        return self._compute(name)

    def __getitem__(self, name: str) -> Array:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return (name for name in SHIFTS if name in self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Greeks({', '.join(f'{name}={value}' for name, value in self.items())})"

    def tree_flatten(self) -> tuple[list[Array], tuple[str, ...]]:
        return list(self.values()), tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Iterable[Array]) -> "Greeks":
        return cls(dict(zip(names, values, strict=True)))


def greeks(
    instrument: Instrument,
    model: Model,
    method: Method | None = None,
    *,
    names: Iterable[str] | None = None,
) -> Greeks:
    """The price and its Greeks, row by row, by automatic differentiation.

    By default these are whichever of delta, gamma, vega, theta and rho the model has. `names`
    chooses others, from those and vanna, volga and charm. Asking for one that the model lacks is
    an error.

    >>> import jaxfin as jf
    >>> call = jf.European(strike=41, expiry=0.25, is_call=True)
    >>> risk = jf.greeks(call, jf.BlackScholes(spot=42, vol=0.13, rate=0.11))
    >>> print(f"{risk.delta:.6f} {risk.gamma:.6f} {risk.vanna:.6f}")
    0.795685 0.103868 -1.660590
    """
    pricer, chosen = choose(instrument, model, method)
    if names is None:
        names = [name for name in USUAL if has_greek(model, name)]

    def compute(*names: str) -> dict[str, Array]:
        for name in names:
            check_greek(name)
            if not has_greek(model, name):
                has = ", ".join(other for other in list(SHIFTS)[1:] if has_greek(model, other))
                raise MissingGreekError(f"{type(model).__name__} has no {name}; it has {has}")
        ordered = tuple(name for name in SHIFTS if name in names)
        values: dict[str, Array] = _greeks(ordered, pricer, chosen, instrument, model)
        return values

    asked = [names] if isinstance(names, str) else names
    return Greeks(compute("price", *asked), lambda name: compute(name)[name])


def check_greek(name: str) -> None:
    if name not in SHIFTS:
        raise ValueError(f"{name!r} is not a Greek; these are: {', '.join(list(SHIFTS)[1:])}")


def has_greek(model: Model, name: str) -> bool:
    return all(shift == "time" or hasattr(model, f"shift_{shift}") for shift in SHIFTS[name])


@partial(jax.jit, static_argnums=(0, 1))
def _greeks(
    names: tuple[str, ...], pricer: Pricer, method: Method, instrument: Instrument, model: Model
) -> dict[str, Array]:
    value = jax.jit(lambda i, m: pricer(i, m, method))  # Traced once for all the Greeks.

    def all_greeks(instrument: Instrument, model: Model) -> dict[str, Array]:
        failed = jnp.isnan(value(instrument, model))  # A masked price has the false slope 0.
        slopes = {name: _derivative(value, SHIFTS[name])(instrument, model) for name in names}
        return {name: jnp.where(failed, jnp.nan, slope) for name, slope in slopes.items()}

    return evaluate(all_greeks, instrument, model, method)


def _derivative(value: Valuation, shifts: tuple[str, ...]) -> Valuation:
    """Rows are independent, so one forward pass along a common shift gives each its own slope."""
    if not shifts:
        return value
    shift, inner = shifts[0], _derivative(value, shifts[1:])

    def derivative(instrument: Instrument, model: Model) -> Array:
        def moved(amount: Array) -> Array:
            if shift == "time":
                return inner(aged(instrument, amount), aged(model, amount))
            return inner(instrument, getattr(model, f"shift_{shift}")(amount))

        return slope(moved)

    return derivative
