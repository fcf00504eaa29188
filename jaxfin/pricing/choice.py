"""Find the row of the table for an instrument, a model and a method."""

import functools

from jaxfin.core.batch import specs
from jaxfin.core.model import Model
from jaxfin.instruments.base import Instrument
from jaxfin.methods.base import Analytic, Method
from jaxfin.pricing.evaluate import batch_shape
from jaxfin.pricing.refusals import never
from jaxfin.pricing.table import TABLE, Kinds, Pricer


class RefusedError(ValueError):
    """A row fits the classes, but not these terms or values."""


def choose(instrument: Instrument, model: Model, method: Method | None) -> tuple[Pricer, Method]:
    """The pricer for a pair, and the method: the one asked for, or else the best."""
    for name, value, kind in [
        ("instrument", instrument, Instrument),
        ("model", model, Model),
        ("method", _default(Analytic) if method is None else method, Method),
    ]:
        if not isinstance(value, kind):
            got = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
            raise TypeError(f"{name} must be an instance of {kind.__name__}, got {got}")
    refused = ""
    for row in TABLE:
        fits = _is_a(type(instrument), row.instrument) and _is_a(type(model), row.model)
        fits = fits and (method is None or isinstance(method, row.method))
        if fits and row.refusal is not never:  # It may compare the two.
            batch_shape(instrument, model)
        if fits and not (refused := row.refusal(instrument, model, method)):
            return row.pricer, _default(row.method) if method is None else method
    asked = f"{type(instrument).__name__} under {type(model).__name__}"
    asked += "" if method is None else f" by {type(method).__name__}"
    asked += f": {refused}" if refused else ""
    rows = [row for row in TABLE if isinstance(instrument, row.instrument)]
    works = "; ".join(f"under {_names(row.model)} by {row.method.__name__}" for row in rows)
    advice = f"It is priced {works}" if rows else "Add a pricer with jaxfin.register"
    raise (RefusedError if refused else ValueError)(f"no method prices {asked}. {advice}.")


@functools.cache
def _default(method: type[Method]) -> Method:
    return method()


@functools.cache
def _is_a(model: type, kind: Kinds) -> bool:
    """`issubclass`, which also takes a protocol that has properties."""
    if isinstance(kind, tuple):
        return any(_is_a(model, one) for one in kind)
    if getattr(kind, "_is_protocol", False):
        return all(hasattr(model, name) for name in dir(kind) if not name.startswith("_"))
    return issubclass(model, kind)


def concrete_models(kind: Kinds) -> list[type[Model]]:
    """The model classes, users' own included, that a row's base class or protocol stands for."""
    found: list[type[Model]] = []
    pending = [Model]
    while pending:
        model = pending.pop(0)
        pending += model.__subclasses__()
        if (
            _is_a(model, kind)
            and not model.__abstractmethods__
            and specs(model)
            and not model.__name__.startswith("_")
            and model not in found
        ):
            found.append(model)
    return found


def _names(kind: Kinds) -> str:
    return ", ".join(model.__name__ for model in concrete_models(kind))
