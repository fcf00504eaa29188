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
from jaxfin.methods.base import Method, Replicates, estimate, sampling_error
from jaxfin.pricing.choice import choose
from jaxfin.pricing.evaluate import batch_shape, evaluate
from jaxfin.pricing.table import Pricer

SHIFTS: dict[str, tuple[str, ...]] = {
    "price": (),
    "delta": ("spot",),
    "gamma": ("spot", "spot"),
    "vega": ("vol",),
    "theta": ("time",),
    "rho": ("rate",),
    "spread_delta": ("spread",),
    "vanna": ("spot", "vol"),
    "volga": ("vol", "vol"),
    "charm": ("spot", "time"),
}
USUAL = ("delta", "gamma", "vega", "theta", "rho")
CREDIT = ("spread_delta",)

Valuation = Callable[[Any, Any], Any]
Estimates = tuple[dict[str, Array], dict[str, Array]]
"""Values by name, and the standard errors of those that were simulated."""


class MissingGreekError(AttributeError, ValueError):
    """A Greek was asked of a model that lacks it."""


@jax.tree_util.register_pytree_node_class
class Greeks(Mapping[str, Array]):
    """The price and its derivatives, per unit and per year, as attributes and as a mapping.

    A Greek that was not computed with the others, such as `vanna`, is computed on first use.
    """

    def __init__(
        self,
        values: Mapping[str, Array],
        compute: Callable[[str], Array] | None = None,
        errors: "Greeks | None" = None,
    ) -> None:
        self._values, self._compute, self._errors = dict(values), compute, errors

    @property
    def standard_error(self) -> "Greeks":
        """The standard error of each, which is 0 unless the method is a simulation."""
        if self._errors is None:
            return Greeks(
                {name: 0 * x for name, x in self.items()}, lambda name: 0 * getattr(self, name)
            )
        return self._errors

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

    def tree_flatten(self) -> tuple[list[Any], tuple[str, ...]]:
        return [*self.values(), self._errors], tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], children: Iterable[Any]) -> "Greeks":
        *values, errors = children
        return cls(dict(zip(names, values, strict=True)), errors=errors)


def greeks(
    instrument: Instrument,
    model: Model,
    method: Method | None = None,
    *,
    names: Iterable[str] | None = None,
) -> Greeks:
    """The price and its Greeks, row by row, by automatic differentiation.

    By default these are whichever of delta, gamma, vega, theta, rho and spread_delta it has.
    `names` chooses others, from those and vanna, volga and charm. Asking for one that the model
    lacks is an error.

    >>> import jaxfin as jf
    >>> call = jf.European(strike=41, expiry=0.25, is_call=True)
    >>> risk = jf.greeks(call, jf.BlackScholes(spot=42, vol=0.13, rate=0.11))
    >>> print(f"{risk.delta:.6f} {risk.gamma:.6f} {risk.vanna:.6f}")
    0.795685 0.103868 -1.660590
    """
    pricer, chosen = choose(instrument, model, method)
    if names is None:
        names = [name for name in USUAL + CREDIT if has_greek(model, name)]

    def compute(*names: str) -> Estimates:
        for name in names:
            check_greek(name)
            if not has_greek(model, name):
                has = ", ".join(other for other in list(SHIFTS)[1:] if has_greek(model, other))
                raise MissingGreekError(f"{type(model).__name__} has no {name}; it has {has}")
        ordered = tuple(name for name in SHIFTS if name in names)
        values: Estimates = compiled_greeks(ordered, pricer, chosen, instrument, model)
        return values

    asked = [names] if isinstance(names, str) else names
    values, errors = compute("price", *asked)
    noise = Greeks(errors, lambda name: compute(name)[1][name]) if errors else None
    return Greeks(values, lambda name: compute(name)[0][name], noise)


def standard_error(instrument: Instrument, model: Model, method: Method | None = None) -> Array:
    """The standard error of `price`, which is 0 unless the method is a simulation.

    `greeks(...).standard_error` has it too, with that of each Greek, from the same run as they.
    """
    return greeks(instrument, model, method, names=()).standard_error.price


def check_greek(name: str) -> None:
    if name not in SHIFTS:
        raise ValueError(f"{name!r} is not a Greek; these are: {', '.join(list(SHIFTS)[1:])}")


def has_greek(model: Model, name: str) -> bool:
    return all(shift == "time" or hasattr(model, f"shift_{shift}") for shift in SHIFTS[name])


@partial(jax.jit, static_argnums=(0, 1))
def compiled_greeks(
    names: tuple[str, ...], pricer: Pricer, method: Method, instrument: Instrument, model: Model
) -> Estimates:
    if 0 in (shape := batch_shape(instrument, model)):
        return dict.fromkeys(names, jnp.zeros(shape)), {}
    value = jax.jit(lambda i, m: pricer(i, m, method))  # Traced once for all the Greeks.

    def all_greeks(instrument: Instrument, model: Model) -> Estimates:
        slopes = _derivatives(value, {(), *(SHIFTS[name] for name in names)}, instrument, model)
        failed = ~jnp.isfinite(estimate(slopes[()]))  # A masked price has the false slope 0.
        values = {name: estimate(slopes[SHIFTS[name]]) for name in names}
        values = {
            name: jnp.where(failed & (name != "price"), jnp.nan, x) for name, x in values.items()
        }
        simulated = names if isinstance(slopes[()], Replicates) else ()
        return values, {name: sampling_error(slopes[SHIFTS[name]]) for name in simulated}

    return evaluate(all_greeks, instrument, model, method, len(names))


def _derivatives(
    value: Valuation, wanted: set[tuple[str, ...]], instrument: Instrument, model: Model
) -> dict[tuple[str, ...], Any]:
    """The derivatives along each sequence of shifts, and those that come free on the way.

    Rows are independent, so one forward pass along a common shift gives each its own slope.
    """

    def along(shifts: tuple[str, ...], instrument: Instrument, model: Model) -> dict[Any, Any]:
        if not shifts:
            return {(): value(instrument, model)}

        def moved(amount: Array) -> dict[Any, Any]:
            if shifts[0] == "time":
                return along(shifts[1:], aged(instrument, amount), aged(model, amount))
            return along(shifts[1:], instrument, getattr(model, f"shift_{shifts[0]}")(amount))

        values, slopes = jax.jvp(moved, (jnp.zeros(()),), (jnp.ones(()),))
        return {(shifts[0], *inner): x for inner, x in slopes.items()} | dict(values)

    found: dict[tuple[str, ...], Any] = {}
    for shifts in sorted(wanted, key=lambda shifts: (-len(shifts), shifts)):
        if shifts not in found:
            found = along(shifts, instrument, model) | found
    return found
