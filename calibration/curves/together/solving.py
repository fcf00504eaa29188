"""From a table of quotes to a market that holds their curves."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from calibration.curves.together.equations import Equations
from calibration.curves.together.rows import Row, as_columns, in_groups, rows_of
from calibration.curves.together.wiring import Wiring
from jaxfin.core.arrays import Floats, finite
from jaxfin.core.model import HasSpot, Model
from jaxfin.core.paths import put
from jaxfin.core.tables import Table, Tabular
from jaxfin.curves.base import FlatCurve
from jaxfin.curves.dual import DualCurve
from jaxfin.curves.inflation import InflationCurve
from jaxfin.curves.interpolated import InterpolatedCurve
from jaxfin.dates.conventions import index_name
from jaxfin.dates.days import DAY, split
from jaxfin.dates.indices import Indices
from jaxfin.dates.inflation import calendar_years
from jaxfin.instruments.rate_futures import RateFuture
from jaxfin.market.indices import fixings_of
from jaxfin.market.links import linked
from jaxfin.market.market import Market, altered
from jaxfin.models.equity.asset import Asset
from jaxfin.models.equity.base import EquityModel
from jaxfin.models.rates.base import OnCurve
from jaxfin.models.rates.gaussian import Gaussian
from jaxfin.pricing.par_quote import par_quote

KIND = "curve_quotes"
_SEASONAL_YEARS = 10, 3  # Of history: the most that are used, and the fewest that will do.


@dataclasses.dataclass(frozen=True)
class SolvedCurves(Tabular):
    """Curves that reprice all their quotes.

    Attributes:
        market: The market with the new curves and exchange rates. It keeps their quotes, so
            `book_quote_risk` and `in_quotes` work on it, and so does `io.write_market`.
        names: Those of the new models.
        quotes: Columns with an entry for each quote: its `curve`, its `label`, the `date` and the
            `maturity` in years of its node, the `quote`, its `convexity`, and its `error` as a
            rate.
        notes: What had to be assumed, in sentences.
    """

    market: Market = dataclasses.field(repr=False)
    names: tuple[str, ...]
    quotes: dict[str, Any] = dataclasses.field(repr=False)
    notes: tuple[str, ...]
    _equations: Equations = dataclasses.field(repr=False, compare=False)

    def with_quotes(self, quotes: Any) -> Self:
        """Solve the same instruments at other levels, which is far quicker than from their table.

        Args:
            quotes: A level for each entry of `self.quotes`, in its order and its units. Each
                future's convexity stays as it is.

        Returns:
            The curves that meet those.
        """
        levels, equations = np.array(finite("quotes", quotes)), self._equations
        if levels.shape != equations.levels.shape:
            raise ValueError(f"there must be {len(equations.rows)} quotes, got {levels.shape}")
        for row, level in zip(equations.rows, levels.tolist(), strict=True):
            row.check(level)
        models, records = dict(self.market.models), dict(self.market.records)
        numbers, errors = equations.solve([models[x] for x in equations.inputs], levels)
        for name in self.names:
            path, is_own = settled(models[name]), self.quotes["curve"] == name
            models[name] = put(models[name], path, numbers[name][0 if path == "spot" else ...])
            fit, own = records[name]["fit"], iter(levels[is_own].tolist())
            saved = [0.0 if x == "meeting" else next(own) for x in fit["quotes"]["type"]]
            changes = {"rmse": _rmse(errors[is_own]), "quotes": fit["quotes"] | {"quote": saved}}
            records[name] = {**records[name], "fit": fit | changes}
        market = altered(self.market, models=linked(models, self.market.links), records=records)
        listing = self.quotes | {"quote": levels, "error": errors}
        return dataclasses.replace(self, market=market, quotes=listing)

    def _caption(self) -> str:
        return "; ".join([f"Curves: {', '.join(self.names)}", *self.notes])

    def _table(self) -> Table:
        return Table(self.quotes, 2)


def solve_curves(
    quotes: Any,
    market: Any,
    *,
    interpolation: str = "log_linear",
    convexity: Model | None = None,
    seasonality: Mapping[str, Any] | None = None,
) -> SolvedCurves:
    """Solve the curves of any indices and currencies together, so that each quote is met.

    Each quote adds a node to one curve. Swaps are discounted by the currency of their collateral.
    A failure names the quote. The manual's page on curves explains each type of row.

    Args:
        quotes: Columns by name, such as `io.read_curve_quotes(file).frame`. Each row has a `type`
            and a `quote`. As its type needs, it has a `tenor`, `contract`, `start`, `end`, `index`,
            `other_index`, `pair`, `collateral`, `discounting`, `convexity` or `resets`, and it may
            name its `curve`. Rates and spreads are decimals. A future's quote is its price on the
            scale of 100, and forward points are pips.
        market: The date of the quotes; or a `Market` of that date, with the fixings, indices and
            curves that they need.
        interpolation: As for `InterpolatedCurve`.
        convexity: A Gaussian model on any curve, such as `HullWhite(0.0, 0.03, 0.01)`. It gives the
            convexity of each future that has none of its own.
        seasonality: For the name of an index of inflation, the twelve monthly effects that
            `InflationCurve` takes; or "history", to estimate them from its fixings.

    Returns:
        The market with those curves, and a table of the quotes.

    Example:
        >>> import calibration
        >>> quotes = {"type": ["future", "swap", "basis"], "quote": [96.4, 0.035, 0.0002],
        ...           "contract": ["SR3M26", "", ""], "tenor": ["", "5Y", "5Y"],
        ...           "index": ["sofr", "sofr", "fed_funds"], "other_index": ["", "", "sofr"]}
        >>> calibration.solve_curves(quotes, "2026-03-18").names
        ('SOFR', 'FED_FUNDS')
    """
    InterpolatedCurve([1.0], [0.0], interpolation)
    market = market if isinstance(market, Market) else Market(market, {})
    rows = rows_of(quotes)
    if all(row.type in ("meeting", "turn") for row in rows):
        raise ValueError("there are no quotes to solve curves from")
    wiring = Wiring(rows, market)
    if convexity is not None:
        _add_convexity(rows, market, convexity)
    inflation = _inflation(rows, market, {index_name(k): x for k, x in (seasonality or {}).items()})
    equations = Equations(rows, market, dict.fromkeys(wiring.purposes, interpolation), inflation)
    numbers, errors = equations.solve(
        [market.models[x] for x in equations.inputs], equations.levels
    )

    models, records = dict(market.models), dict(market.records)
    currencies, links = dict(market.currencies), dict(market.links)
    for name, purpose in wiring.purposes.items():
        own = [row for row in rows if row.curve == name]
        is_own = np.array([row.curve == name for row in equations.rows])
        fit = {"rmse": _rmse(errors[is_own]), "converged": True}
        saved = {"kind": KIND, "years": equations.ends[is_own].tolist(), **as_columns(own)}
        source = ", ".join(dict.fromkeys(row.place.rpartition(", line")[0] for row in own))
        records[name], links[name] = {"fit": {"source": source, **fit, "quotes": saved}}, {}
        if own[0].type == "spot":
            old, spot = models.get(name), numbers[name][0]
            models[name] = old.replace(spot=spot) if isinstance(old, EquityModel) else Asset(spot)
            links[name] = {"rate": own[0].other_discounting, "dividend": own[0].discounting}
            continue
        models[name] = curve = InterpolatedCurve(
            equations.nodes[name].times, numbers[name], interpolation
        )
        if name in inflation:
            models[name] = inflation[name].replace(rates=curve)
        elif (beneath := wiring.discounting.get(name, name)) != name:
            models[name], links[name] = DualCurve(0.0, curve), {"discounting": beneath}
        is_index = purpose in Indices(market.indices)
        records[name] = (
            {"index": purpose} | records[name]
            if is_index
            else {"collateral": purpose[4:]} | records[name]
        )
        currencies.pop(name, None)
        currencies |= {} if is_index else {name: purpose[:3]}
    changes = {"models": models, "records": records, "currencies": currencies, "built_on": links}
    # The fixings have been checked, and are many.
    solved = altered(dataclasses.replace(market, **changes, fixings={}), fixings=market.fixings)
    listing, notes = _listing(equations, solved, errors), (*wiring.notes, *equations.notes)
    return SolvedCurves(solved, tuple(wiring.purposes), listing, notes, equations)


def _rmse(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def settled(model: Model) -> str:
    """The path of the field that its quotes decide."""
    if isinstance(model, InflationCurve | DualCurve):
        return "rates.rates" if isinstance(model, InflationCurve) else "projection.rates"
    return "spot" if isinstance(model, HasSpot) else "rates"


def _listing(equations: Equations, market: Market, errors: Floats) -> dict[str, Any]:
    rows, dates = equations.rows, market.date + np.rint(365 * equations.ends).astype(int) * DAY
    for place, row in enumerate(rows):
        if isinstance(curve := market.models[row.curve], InflationCurve):
            months = 12 * (curve.start - 1970 + equations.ends[place]) + 1e-6
            dates[place] = np.datetime64(int(months), "M") + int(months % 1 * 30.5) * DAY
    texts = {
        name: np.array([getattr(x, name) for x in rows], object) for name in ("curve", "label")
    }
    convexity = np.array([row.convexity for row in rows])
    numbers = {"maturity": equations.ends, "quote": equations.levels, "convexity": convexity}
    return texts | {"date": dates} | numbers | {"error": errors}


def _add_convexity(rows: Sequence[Row], market: Market, model: Model) -> None:
    """It is found on a flat curve that gives each future its forward rate."""
    if not (isinstance(model, Gaussian) and isinstance(model, OnCurve)) or model.shape:
        raise ValueError(
            f"convexity needs one model such as HullWhite, got a {type(model).__name__}"
        )
    if not (futures := [row for row in rows if row.type == "future" and not row.convexity]):
        raise ValueError("a model of convexity was given, and no future needs one")

    def of_group(own: list[Row]) -> Floats:
        fixings = fixings_of(market, own[0].index)
        batch = RateFuture.from_contracts(
            market.date, [x.contract for x in own], 0.0, fixings=fixings
        )
        prices, found = np.array([x.quote / 100 for x in own]), np.zeros(len(own))
        rates = 1 - prices
        for _ in range(4):
            flat = np.asarray(par_quote(batch, FlatCurve(rates)))
            found = flat - par_quote(batch, model.replace(curve=rates))
            rates = rates + flat - prices - found
        return np.asarray(found)

    for places, found in in_groups(futures, of_group):
        for place, x in zip(places, found.tolist(), strict=True):
            futures[place].convexity = x


def _inflation(
    rows: Sequence[Row], market: Market, seasons: dict[str, Any]
) -> dict[str, InflationCurve]:
    """Each new curve of inflation, as yet without its rates. A vol that it had stays."""
    found = {}
    for row in {x.curve: x for x in rows if x.type == "inflation_swap"}.values():
        index = Indices(market.indices).of_inflation(row.index)
        if not (known := index.known(fixings_of(market, row.index), market.date)):
            raise row.error(f"it needs the published figures: pass --fixings {row.index}=FILE")
        days, effects = np.array(list(known), "datetime64[D]"), seasons.get(row.index, [0.0] * 12)
        if isinstance(effects, str):
            effects = _estimated(effects, row.index, days, np.array(list(known.values())))
        old = market.models.get(row.curve)
        vol = old.vol if isinstance(old, InflationCurve) else 0.0
        found[row.curve] = InflationCurve(
            known[str(days[-1])], calendar_years(days)[-1], 0.0, effects, vol
        )
    for name in seasons.keys() - {row.index for row in rows if row.type == "inflation_swap"}:
        raise ValueError(f"there is a seasonality for {name}, and no inflation swap on it")
    return found


def _estimated(how: str, name: str, days: Any, levels: Floats) -> Floats:
    """The mean rise of the log of the index into each month."""
    if how != "history":
        raise ValueError(f'a seasonality is twelve numbers or "history", got {how!r}')
    (most, fewest), is_first = _SEASONAL_YEARS, split(days)[2] == 1
    days, levels = days[is_first][-12 * most - 1 :], levels[is_first][-12 * most - 1 :]
    follows = np.diff(days.astype("M8[M]")).astype(int) == 1
    months, rises = split(days)[1][1:][follows] - 1, np.diff(np.log(levels))[follows]
    if (counts := np.bincount(months, minlength=12)).min() < fewest:
        raise ValueError(f"the seasonality of {name} needs {fewest} years of monthly fixings")
    means = np.bincount(months, rises, 12) / counts
    return np.asarray(means - means.mean())
