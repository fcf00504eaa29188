"""A book's risk to every quote behind its market, and the hedges that offset it."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

from calibration.recipes import Quotes, Recipe, recipe
from jaxfin.core.arrays import Floats
from jaxfin.core.batch import Batch, own_specs
from jaxfin.portfolio.blocks import Options
from jaxfin.portfolio.book import Book, Grouping
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.sensitivities import Gradients, add_gradient, sensitivities

_GRIDS = "times", "expiries", "bandwidths", "horizon", "level", "moneyness"
_VOLS, _RATES = (
    ("vol", "vols"),
    ("rate", "rates", "curve", "shift", "spread", "projection", "discounting"),
)


@dataclasses.dataclass(frozen=True)
class BookQuoteRisk:
    """The change in value per unit rise of each quote, with all the others held."""

    value: float
    quotes: dict[str, NDArray[Any]] = dataclasses.field(repr=False)
    """The columns underlying, kind, label, quote and sensitivity."""
    by_group: dict[str, Floats] = dataclasses.field(repr=False)
    currency: str | None

    @property
    def steps(self) -> Floats:
        """Each quote's small move: a vol point, a basis point of a rate or normal vol, or 1%."""
        kinds = self.quotes["kind"]
        proportional = 0.01 * np.where(self.quotes["quote"] == 0, 1, np.abs(self.quotes["quote"]))
        return np.where(
            np.isin(kinds, ["spot", "parameter"]),
            proportional,
            np.where(kinds == "vol", 0.01, 1e-4),
        )


def book_quote_risk(
    book: Book, market: Market, *, by: Grouping = (), **options: Unpack[Options]
) -> BookQuoteRisk:
    """One reverse pass through the book, and then through each fit that the market records.

    An input that no quotes decide, such as a spot or a vol that was written by hand, stands as a
    quote of its own. So a delta here is with each listed option's vol held, and the model refitted.
    """
    found = sensitivities(book, market, by=by, **options)
    columns, slopes = _carried_back(market, list(found.by_group.values()))
    columns["sensitivity"] = slopes.sum(0)
    return BookQuoteRisk(
        found.value, columns, dict(zip(found.by_group, slopes, strict=True)), found.currency
    )


def _carried_back(market: Market, groups: list[Gradients]) -> tuple[dict[str, Any], Floats]:
    """The quotes, and a row of slopes for each group."""
    groups, parts = [dict(gradients) for gradients in groups], {}
    for name in reversed(
        list(market.links)
    ):  # A model comes before the curves that it is built on.
        if any(name in gradients for gradients in groups):
            try:
                parts[name] = _one_model(market, name, groups)
            except (ValueError, KeyError, TypeError) as error:
                cause = f"its saved fit has no {error}" if isinstance(error, KeyError) else error
                raise ValueError(f"{name!r} has no risk to its quotes: {cause}") from None
    listed = [
        (name, quotes) for name in market.models if name in parts for quotes in parts[name][0]
    ]
    columns = {
        "underlying": np.array([name for name, x in listed for _ in x.labels], object),
        "kind": np.array([x.kind for _, x in listed for _ in x.labels], object),
        "label": np.array([label for _, x in listed for label in x.labels], object),
        "quote": np.concatenate([np.zeros(0), *(x.values for _, x in listed)]),
    }
    slopes = [parts[name][1] for name in market.models if name in parts]
    return columns, np.concatenate([np.zeros((len(groups), 0)), *slopes], 1) + 0.0


def _one_model(market: Market, name: str, groups: list[Gradients]) -> tuple[list[Quotes], Floats]:
    model, fit = market.models[name], market.records.get(name, {}).get("fit", {})
    made = recipe(model, fit.get("quotes", {}), market.date) or Recipe(
        [], frozenset(), lambda x: ([], x)
    )
    skipped = made.settled | market.links[name].keys()
    quotes = [*made.quotes, *_inputs(model, model, skipped)]
    slopes = np.zeros((len(groups), sum(len(x.labels) for x in quotes)))
    for row, gradients in zip(slopes, groups, strict=True):
        if name in gradients:
            by_quote, rest = made.pull(gradients.pop(name))
            add_gradient(gradients, market, name, rest)
            row[:] = np.concatenate(
                [[], *by_quote, *(x.values for x in _inputs(model, rest, skipped))]
            )
    return quotes, slopes


def _inputs(
    model: Any, values: Any, skipped: Any = (), path: tuple[str, ...] = ()
) -> Iterator[Quotes]:
    """The model's numbers, each with its entry in `values`. Its grids and dates are not inputs."""
    for name, spec in own_specs(model).items():
        own, route = getattr(model, name), (*path, name)
        if name in skipped or name in _GRIDS or spec.time or spec.flag:
            continue
        if isinstance(own, Batch):
            yield from _inputs(own, getattr(values, name), (), route)
            continue
        kind = "spot" if route == ("spot",) else "rate" if name in _RATES else "parameter"
        kind = "dividend" if "dividend" in route else kind
        kind = "hazard_rate" if ("hazard" in route and kind == "rate") or name == "hazard" else kind
        if name in _VOLS:
            kind = "vol" if np.max(own) > 0.03 or not hasattr(model, "curve") else "normal_vol"
        label, grid = (
            ".".join(x for x in route if x != "rates") or "rate",
            getattr(model, "times", getattr(model, "expiries", None)),
        )
        if grid is not None and own.ndim == 1 and grid.shape == own.shape:
            labels = [f"{label} at {t:.4g}y" for t in grid]
        else:
            labels = [
                label + (str(list(index)) if index else "") for index in np.ndindex(own.shape)
            ]
        yield Quotes(kind, labels, np.ravel(getattr(values, name)))


class Hedge(NamedTuple):
    amounts: Floats
    """The multiple to hold of each position of the hedging book."""
    remaining: float
    """The share of the book's risk that is left, by the root of the sum of squares."""


def hedge_amounts(book: Book, hedges: Book, market: Market, **options: Unpack[Options]) -> Hedge:
    """The amounts of `hedges` that leave the least sum of squared risks to the quotes.

    Each risk is that to one of `BookQuoteRisk.steps`. Hedges that repeat each other share the work.
    """
    own = sensitivities(book, market, **options)
    options |= {"currency": own.currency, "skip_failed": False}
    others = sensitivities(hedges, market, by="line", **options)
    columns, slopes = _carried_back(market, [own.total, *others.by_group.values()])
    risks = slopes * BookQuoteRisk(0, columns, {}, None).steps
    sizes = np.linalg.norm(risks[1:], axis=1)
    sizes[sizes == 0] = 1
    amounts = np.linalg.lstsq(risks[1:].T / sizes, -risks[0], rcond=1e-10)[0] / sizes
    before, after = np.linalg.norm(risks[0]), np.linalg.norm(risks[0] + amounts @ risks[1:])
    return Hedge(amounts + 0.0, float(after / before) if before else 0.0)
