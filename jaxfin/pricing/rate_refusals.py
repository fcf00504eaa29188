"""Why a row of the table cannot price a contract on rates. Each returns "" if it can."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxfin.core.arrays import is_traced
from jaxfin.core.batch import Batch, each_item, specs, widened
from jaxfin.instruments.caps import Cap
from jaxfin.instruments.notes import IndexedNote
from jaxfin.methods.lattice import Lattice
from jaxfin.methods.rates.valuation import OVERRUN
from jaxfin.models.rates.base import Solved
from jaxfin.models.rates.bdt import BlackDermanToy
from jaxfin.models.rates.black import BlackRates
from jaxfin.models.rates.cir import CIR
from jaxfin.pricing.rate_options import strips
from jaxfin.pricing.refusals import fails

_IN_ARREARS = (
    "a rate compounded in arrears has a formula under the Gaussian and quoting models only"
)


def _in_arrears(contract: Any) -> bool:
    return hasattr(contract, "periods") and bool(contract.periods.in_arrears)


def no_formula(contract: Any, model: Any, method: Any) -> str:
    return "its bonds have no closed form" * isinstance(model, Solved)


@jax.jit
def _is_lognormal(option: Any, model: BlackRates) -> Any:
    def one(option: Any, model: BlackRates) -> Any:
        _, forward, _, size, root_time, _ = strips(option, model)[0]
        return ((forward + model.shift * size > 0) | (size * root_time == 0)).all()

    return each_item(one, option, model)


def not_lognormal(option: Any, model: Any, method: Any) -> str:
    known = isinstance(model, BlackRates) and not is_traced(option, model)
    advice = "a forward rate is not above -shift: raise the shift, or use BachelierRates"
    return advice * (known and fails(_is_lognormal(option, model)))


def no_caplets(option: Any, model: Any, method: Any) -> str:
    return _IN_ARREARS * (isinstance(model, CIR) and _in_arrears(option)) or not_lognormal(
        option, model, method
    )


def swap_index(note: IndexedNote, model: Any, method: Any) -> str:
    if note.tenor or note.less_tenor is not None:
        return "a coupon on a swap rate, or on two rates, has no formula"
    return (
        not_lognormal(Cap(0.0, note.periods), model, method)
        if isinstance(model, BlackRates)
        else ""
    )


def _times(batch: Batch) -> Iterator[Any]:
    for name, spec in specs(type(batch)).items():
        value = getattr(batch, name)
        yield from _times(value) if isinstance(value, Batch) else [value] * spec.time


def _outside_tree(contract: Any, model: Any) -> str:
    if not isinstance(model, BlackDermanToy) or is_traced(model):
        return ""
    edges = model.period * np.arange(model.vols.shape[-1] + 1)
    if fails(np.diff(widened(model).discount(edges)) < 0):
        return "its rates are lognormal, so every forward rate of its curve must be above 0"
    if is_traced(contract):
        return ""
    last = max(np.max(times, initial=0) for times in _times(contract))
    last += max(np.max(getattr(contract, "tenor", 0)), getattr(contract, "less_tenor", 0) or 0)
    return f"it runs for {last:.4g} years, and the tree for {model.horizon:g}" * bool(
        last > model.horizon + OVERRUN
    )


def no_grid(contract: Any, model: Any, method: Any) -> str:
    is_tree = isinstance(method, Lattice) or getattr(method, "scheme", "") == "explicit"
    if is_tree and hasattr(model, "rho"):
        return "a tree or an explicit scheme takes one factor"
    if isinstance(method, Lattice) and method.is_binomial and not isinstance(model, BlackDermanToy):
        return "the tree for a short rate is trinomial"
    return _IN_ARREARS * _in_arrears(contract) or _outside_tree(contract, model)


def unsimulated(contract: Any, model: Any, method: Any) -> str:
    if method is not None and (method.control or method.scheme == "milstein"):
        return "rates are simulated without a control variate, by the default scheme or Euler's"
    return _IN_ARREARS * _in_arrears(contract) or _outside_tree(contract, model)
