"""The state of the market on one day."""

import dataclasses
import graphlib
from collections.abc import Mapping
from typing import Any

from jaxfin.core.batch import specs
from jaxfin.core.model import Model
from jaxfin.curves.base import Curve
from jaxfin.dates.days import as_date
from jaxfin.dates.fixings import Fixings


@dataclasses.dataclass(frozen=True)
class Market:
    """A valuation date, and a model or a curve for each underlying that a book may name.

    A model that holds the very object which is one of the named curves is built on that curve: a
    shock to the curve reaches the model, and the model's risk to it counts as the curve's.
    """

    date: Any
    models: Mapping[str, Model]
    records: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict, repr=False)
    """Plain data that is saved beside a model, such as the quotes to which it was fitted."""
    fixings: Mapping[str, Any] = dataclasses.field(default_factory=dict, repr=False)
    """For a curve's name, the past values of its floating rate: a mapping from dates."""
    currencies: Mapping[str, str] = dataclasses.field(default_factory=dict, repr=False)
    """For a name, the currency of its prices. The spot of a model named "EURUSD" converts two."""
    currency: str | None = None
    """The currency in which to report, unless another is asked for."""
    links: Mapping[str, Mapping[str, str]] = dataclasses.field(init=False, repr=False)
    """For each name, its fields that are named curves. A curve comes before those built on it."""

    def __post_init__(self) -> None:
        for name, model in self.models.items():
            if not isinstance(model, Model):
                raise TypeError(f"{name!r} must be a model or a curve, got {type(model).__name__}")
            if model.shape:
                raise ValueError(f"{name!r} must be one model, not a batch of shape {model.shape}")
        for what, names in [
            ("there are fixings", self.fixings),
            ("there is a currency", self.currencies),
        ]:
            if strays := [name for name in names if name not in self.models]:
                raise ValueError(f"{what} for {strays[0]!r}, but no curve or model of that name")
        settled = {
            "date": as_date("the valuation date", self.date),
            "fixings": {name: Fixings(rates).by_date() for name, rates in self.fixings.items()},
            "currencies": {name: currency_code(code) for name, code in self.currencies.items()},
            "currency": None if self.currency is None else currency_code(self.currency),
            "links": _links(self.models),
        }
        for field, value in settled.items():
            object.__setattr__(self, field, value)

    def beneath(self, name: str) -> list[str]:
        """The name, and those of the curves on which it is built."""
        return [name, *(x for curve in self.links[name].values() for x in self.beneath(curve))]


def currency_code(code: Any) -> str:
    if not (isinstance(code, str) and len(code.strip()) == 3 and code.strip().isalpha()):
        raise ValueError(f"a currency is three letters, as USD, got {code!r}")
    return code.strip().upper()


def _links(models: Mapping[str, Model]) -> dict[str, dict[str, str]]:
    curves = {id(x): name for name, x in reversed(list(models.items())) if isinstance(x, Curve)}
    links = {
        name: {f: curves[id(x)] for f in specs(type(model)) if id(x := getattr(model, f)) in curves}
        for name, model in models.items()
    }
    order = graphlib.TopologicalSorter({name: x.values() for name, x in links.items()})
    return {name: links[name] for name in order.static_order()}
