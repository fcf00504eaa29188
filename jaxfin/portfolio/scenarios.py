"""Changes to a market, and how each reaches a model."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from jaxfin.core.arrays import Floats, Shape, as_array, common_shape, require
from jaxfin.core.batch import unchecked_replace
from jaxfin.curves.interpolated import InterpolatedCurve
from jaxfin.models.credit.base import Issuer
from jaxfin.models.credit.firms import CashAccountFirm
from jaxfin.models.rates.base import OnCurve, RateModel
from jaxfin.portfolio.currencies import Conversion, pairs
from jaxfin.portfolio.families import Family
from jaxfin.portfolio.market import Market

ALL = "*"
KINDS = "spot", "vol", "rate", "spread"


class Factor(NamedTuple):
    """What can move: a spot, a vol, a credit spread, or a zero rate at one tenor or at all."""

    name: str
    kind: str = "spot"
    tenor: float | None = None

    def __str__(self) -> str:
        return f"{self.name} {self.kind}" + ("" if self.tenor is None else f" at {self.tenor:.4g}y")


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A change to the market; or, where its numbers are arrays, a batch of them.

    Each shock is one number for every underlying, or a mapping from names, in which "*" stands
    for all that are not named. Exchange rates and models of rates take a spot or a vol by name
    only.

    Args:
        spot: A return: -0.2 is a fall by a fifth. "PAIR.2" names the second of several assets.
        vol: What is added to the vol, as by vega.
        rate: What is added to the zero rates. It may be a mapping from tenors in years, and is then
            linear between them and level beyond.
        days: The calendar days that pass.
        spread: What is added to an issuer's credit spreads.

    >>> Scenario(spot={"*": -0.2, "GOLD": 0.05}, vol=0.1, rate={"USD": {2: -0.01, 10: 0}}).shape
    ()
    """

    spot: Any = None
    vol: Any = None
    rate: Any = None
    days: Any = 0
    spread: Any = None
    shocks: dict[tuple[str, str], dict[float | None, Floats]] = dataclasses.field(
        init=False, repr=False
    )
    shape: Shape = dataclasses.field(init=False, repr=False)

    def __post_init__(self) -> None:
        shocks, shapes = {}, {"days": _checked("days", self.days).shape}
        for kind in KINDS:
            given = getattr(self, kind)
            by_name = isinstance(given, Mapping) and all(isinstance(name, str) for name in given)
            for name, shock in (
                given if by_name else {} if given is None else {ALL: given}
            ).items():
                parts = shock if kind == "rate" and isinstance(shock, Mapping) else {None: shock}
                if not parts or not all(
                    (t is None and len(parts) == 1) or (isinstance(t, int | float) and 0 < t < 200)
                    for t in parts
                ):
                    raise ValueError(
                        f"the tenors of a shock to {name} are years above 0, got {list(parts)}"
                    )
                shocks[kind, name] = {t: _checked(kind, x) for t, x in parts.items()}
                shapes |= {
                    str(Factor(name, kind, t)): x.shape for t, x in shocks[kind, name].items()
                }
        object.__setattr__(self, "shocks", shocks)
        object.__setattr__(self, "shape", common_shape(shapes))

    @classmethod
    def of(cls, factors: Sequence[Factor], moves: Any, days: Any = 0) -> Self:
        """From the moves of these factors, along a last axis."""
        shocks: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}
        for (name, kind, tenor), column in zip(factors, np.moveaxis(moves, -1, 0), strict=True):
            shocks[kind][name] = (
                column if tenor is None else shocks[kind].get(name, {}) | {tenor: column}
            )
        return cls(**shocks, days=days)


def _checked(kind: str, shock: Any) -> Floats:
    values = np.asarray(as_array(kind, shock))
    holds, requirement = {
        "spot": ((values > -1) & (values < np.inf), "a return above -1 (-0.2 for a fall of 20%)"),
        "days": ((values >= 0) & (values < 1e5), "at least 0"),
    }.get(kind, (np.abs(values) < np.inf, "finite"))
    require(f"a scenario's {kind}", values, holds, requirement)
    return values


Move = dict[str, Any]
"""What happens to one model: any of "spot", "vol", "spread", "rate" or "curve", and "linked"."""


class Moves:
    """Scenarios laid end to end, as they reach each model of a market."""

    def __init__(self, scenarios: Sequence[Scenario], market: Market) -> None:
        self._scenarios, self._market, self._pairs = scenarios, market, pairs(market)
        self._stacked: dict[int, Move] = {}
        shocks = [item for scenario in scenarios for item in scenario.shocks.items()]
        for kind, name in dict.fromkeys(key for key, _ in shocks):
            self._check(kind, name)
        self.tenors = tuple(sorted({t for _, parts in shocks if len(parts) > 1 for t in parts}))  # type: ignore[type-var]
        self.years = np.concatenate([np.zeros(0), *(_flat(x, x.days) / 365 for x in scenarios)])

    def _check(self, kind: str, name: str) -> None:
        models, (stem, _, place) = self._market.models, name.rpartition(".")
        assets = np.shape(getattr(models.get(stem), "spot", 0))
        if name == ALL or (
            kind == "spot" and assets and place.isdigit() and 0 < int(place) <= assets[0]
        ):
            return
        if name not in models:
            raise ValueError(
                f"a scenario moves {name!r}, and the market has only {', '.join(list(models)[:20])}"
            )
        if not hasattr(models[name], f"shift_{kind}"):
            raise ValueError(
                f"a scenario moves the {kind} of {name!r}, and a {type(models[name]).__name__} "
                f"has none"
            )
        if kind == "rate" and (curve := self._rate_link(name)):
            raise ValueError(f"the rates of {name!r} are those of the curve {curve!r}: move that")

    def _rate_link(self, name: str) -> str | None:
        links = self._market.links[name]
        return links.get("rate", links.get("curve"))

    def _lookup(self, kind: str, *names: str) -> Floats | None:
        """Each scenario's shock to the first of the names that it has; by tenor, if any is."""
        found = [
            next((x.shocks[kind, n] for n in names if (kind, n) in x.shocks), None)
            for x in self._scenarios
        ]
        if not any(found):
            return None
        by_tenor = any(len(parts) > 1 for parts in found if parts)
        rows = []
        for scenario, parts in zip(self._scenarios, found, strict=True):
            tenors = sorted(parts or [None])  # type: ignore[type-var]
            columns = np.stack([_flat(scenario, parts[t] if parts else 0) for t in tenors], -1)
            if by_tenor:
                knots = np.array(tenors if len(tenors) > 1 else [1], float)
                columns = columns @ np.array(
                    [np.interp(np.array(self.tenors), knots, unit) for unit in np.eye(len(knots))]
                )
            rows.append(columns if by_tenor else columns[:, 0])
        return np.concatenate(rows)

    def of(self, name: str) -> Move:
        """With the scenarios leading. What no scenario moves is left out."""
        model: Any = self._market.models[name]
        names = (name, ALL) if hasattr(model, "spot") and name not in self._pairs else (name,)
        move: Move = {
            kind: self._lookup(kind, *names)
            for kind in KINDS[:2]
            if hasattr(model, f"shift_{kind}")
        }
        if np.ndim(getattr(model, "spot", 0)):
            each = [self._lookup("spot", f"{name}.{n + 1}", *names) for n in range(len(model.spot))]
            move["spot"] = _joined(each, -1)
        move["spread"] = (
            self._lookup("spread", name, ALL) if hasattr(model, "shift_spread") else None
        )
        if hasattr(model, "shift_rate") and not self._rate_link(name):
            rate: Any = self._lookup("rate", name, ALL)
            if np.ndim(rate) == 2 and is_rigid(model):
                raise ValueError(
                    f"{name!r} is a {type(model).__name__}, whose rates can only move in parallel"
                )
            move["curve" if np.ndim(rate) == 2 else "rate"] = rate
        move["linked"] = {
            field: self.of(curve) for field, curve in self._market.links[name].items()
        } or None
        return {key: value for key, value in move.items() if value is not None}

    def stacked(self, family: Family) -> Move:
        """With the family's members leading, and then the scenarios."""
        if id(family) not in self._stacked:
            self._stacked[id(family)] = _merged([self.of(name) for name in family.names])
        return self._stacked[id(family)]

    def exchange(self, conversion: Conversion) -> Floats:
        """For each route and scenario, the ratio by which its exchange rate moves."""
        ratios = np.ones((len(conversion.routes), len(self.years)))
        for ratio, route in zip(ratios, conversion.routes, strict=True):
            for name, power in route:
                ratio *= (1 + self.of(name).get("spot", 0.0)) ** power
        return ratios


def _flat(scenario: Scenario, values: Any) -> Floats:
    return np.broadcast_to(np.asarray(values, float), scenario.shape).reshape(
        math.prod(scenario.shape)
    )


def _joined(arrays: Sequence[Floats | None], axis: int) -> Floats | None:
    known = next((x for x in arrays if x is not None), None)
    return (
        None if known is None else np.stack([0 * known if x is None else x for x in arrays], axis)
    )


def _merged(moves: Sequence[Move]) -> Move:
    keys = {key for move in moves for key in move}
    merged: Move = {key: _joined([move.get(key) for move in moves], 0) for key in keys - {"linked"}}
    if "linked" in keys:
        merged["linked"] = {
            field: _merged([x["linked"][field] for x in moves]) for field in moves[0]["linked"]
        }
    if {"rate", "curve"} <= keys:
        merged["curve"] = merged["curve"] + merged.pop("rate")[..., None]
    return merged


def is_rigid(model: Any) -> bool:
    """Whether its rates can only move in parallel."""
    rates = model.rate if isinstance(model, Issuer) else model
    return isinstance(model, CashAccountFirm) or (
        isinstance(rates, RateModel) and not isinstance(rates, OnCurve)
    )


def moves_rates(move: Move) -> bool:
    return (
        "rate" in move or "curve" in move or any(map(moves_rates, move.get("linked", {}).values()))
    )


def moved(model: Any, move: Move, tenors: tuple[Any, ...]) -> Any:
    """The model after a move, whose arrays broadcast against it."""
    linked = {
        field: moved(getattr(model, field), x, tenors)
        for field, x in move.get("linked", {}).items()
    }
    if "spot" in move and np.ndim(model.spot) > len(model.shape):
        model = unchecked_replace(model, spot=model.spot * (1 + move["spot"]))
    elif "spot" in move:
        model = model.shift_spot(jnp.abs(model.spot) * move["spot"])
    if "vol" in move:
        model = model.shift_vol(move["vol"])
    if "spread" in move:
        model = model.shift_spread(move["spread"])
    if "rate" in move:
        model = model.shift_rate(move["rate"])
    if "curve" in move:
        level_end = jnp.concatenate([move["curve"], move["curve"][..., -1:]], -1)
        model = model.shift_rate(InterpolatedCurve((*tenors, 2 * tenors[-1]), level_end, "linear"))
    return unchecked_replace(model, **linked)
