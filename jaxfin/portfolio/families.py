"""Stack the models of a market that are alike, so that they share compiled code."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfin.core.arrays import Floats, Integers
from jaxfin.core.batch import map_arrays, stack, unchecked_replace
from jaxfin.core.model import Model
from jaxfin.core.packing import padded_size
from jaxfin.curves.interpolated import InterpolatedCurve
from jaxfin.portfolio.market import Market


class Family(NamedTuple):
    names: list[str]
    models: list[Model]
    """As they are in the market."""
    stacked: Model
    """With their curves and their dividends padded in front to one length."""

    def take(self, members: Integers) -> Any:
        """A batch of shape (members, 1)."""
        return map_arrays(lambda array, _: array[members[:, None]], self.stacked)

    def gradient(self, member: int, vector: Floats) -> Model:
        """A gradient in the stacked fields, laid end to end, as one in the member's own."""
        leaves, structure = jax.tree.flatten(self.stacked)
        pieces = np.split(vector, np.cumsum([leaf[0].size for leaf in leaves])[:-1])
        padded = jax.tree.unflatten(
            structure, [x.reshape(leaf.shape[1:]) for x, leaf in zip(pieces, leaves, strict=True)]
        )

        def fold(own: Any, slopes: Any) -> Any:
            if not _is_flat_at_first(own):
                return slopes if np.shape(own) == np.shape(slopes) else slopes[-len(own) :]
            first = len(slopes.rates) - len(own.rates)
            rates = np.append(slopes.rates[: first + 1].sum(), slopes.rates[first + 1 :])
            return unchecked_replace(own, times=0 * own.times, rates=rates)

        gradient: Model = jax.tree.map(fold, self.models[member], padded, is_leaf=_is_flat_at_first)
        return gradient


def _is_flat_at_first(x: Any) -> bool:
    """Then more nodes before the first, at its rate, change nothing."""
    return isinstance(x, InterpolatedCurve) and x.interpolation in ("log_linear", "linear")


def _lengths(model: Any) -> tuple[int, int]:
    curves = filter(_is_flat_at_first, jax.tree.leaves(model, _is_flat_at_first))
    return max((len(x.times) for x in curves), default=0), np.size(
        getattr(model, "cash_dividends", ())
    )


def _padded(model: Any, nodes: int, dividends: int) -> Any:
    def pad(curve: Any) -> Any:
        if not _is_flat_at_first(curve):
            return curve
        more = nodes - len(curve.times)
        times = np.append(curve.times[0] * np.arange(1, more + 1) / (more + 1), curve.times)
        return unchecked_replace(curve, times=times, rates=np.pad(curve.rates, (more, 0), "edge"))

    names = ("dividend_times", "cash_dividends") if dividends else ()
    paid = {name: np.pad(x := getattr(model, name), (dividends - len(x), 0)) for name in names}
    return unchecked_replace(jax.tree.map(pad, model, is_leaf=_is_flat_at_first), **paid)


def alone(model: Model) -> Family:
    return Family(
        [""], [model], stack([_padded(model, *(n and padded_size(n) for n in _lengths(model)))])
    )


def _built_on(market: Market, name: str) -> Hashable:
    return tuple((field, _built_on(market, curve)) for field, curve in market.links[name].items())


def families(
    market: Market, names: Iterable[str], apart: Mapping[str, Hashable] | None = None
) -> dict[str, tuple[Family, int]]:
    """Each name's family and its place there. Names that differ in `apart` are kept apart."""
    models = {name: jax.device_get(market.models[name]) for name in names}
    kinds = {name: jax.tree.structure(model) for name, model in models.items()}
    longest: dict[Any, Any] = {}
    for name, model in models.items():
        longest[kinds[name]] = np.maximum(longest.get(kinds[name], 0), _lengths(model))
    groups: dict[Hashable, dict[str, Model]] = {}
    for name, model in models.items():
        model = _padded(model, *(n and padded_size(n) for n in longest[kinds[name]].tolist()))
        shapes = tuple(map(np.shape, jax.tree.leaves(model)))
        key = kinds[name], shapes, _built_on(market, name), apart and apart.get(name)
        groups.setdefault(key, {})[name] = model
    found = [
        Family(list(x), [models[name] for name in x], stack(list(x.values())))
        for x in groups.values()
    ]
    return {name: (family, place) for family in found for place, name in enumerate(family.names)}
