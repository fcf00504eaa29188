"""Fit a model to an option chain as downloaded: clean it, find the forwards, fit the vols."""

import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from calibration.solve.fitting import fit, pose
from calibration.solve.many import failed, solve_all
from calibration.solve.result import Fit, M
from calibration.volatility.chain_fit import ChainFit, finished, options_of
from calibration.volatility.dividends import Dividends
from calibration.volatility.quotes import ChainQuotes, chain_quotes
from calibration.volatility.slices import BOUNDS, NAMES, fit_slices
from calibration.volatility.surfaces import USUAL_SPREAD, fit_surface
from jaxfin.core.arrays import Floats
from jaxfin.core.batch import specs
from jaxfin.core.model import Model
from jaxfin.core.packing import padded_size
from jaxfin.curves.interpolated import InterpolatedCurve
from jaxfin.instruments.options import European
from jaxfin.methods.simulation.monte_carlo import MonteCarlo
from jaxfin.models.equity.base import EquityModel
from jaxfin.models.equity.black_scholes import BlackScholes
from jaxfin.models.equity.dividends import CashDividends, Paying
from jaxfin.models.equity.jumps import Jumping
from jaxfin.models.equity.random_vol import RandomVol
from jaxfin.models.equity.sabr import SABR, NormalSABR
from jaxfin.models.equity.with_dividends import WithDividends, without_dividends
from jaxfin.models.surfaces.spline import SplineSurface
from jaxfin.models.surfaces.svi import SVI
from jaxfin.pricing.implied_vol import implied_vol
from jaxfin.pricing.price import price

if TYPE_CHECKING:
    from jaxfin.io.chains.chain import Chain

_CASH = "dividend_times", "cash_dividends"
WEIGHTS = "equal", "vega", "spread"
_FILTERS = [
    p.name for p in inspect.signature(chain_quotes).parameters.values() if p.kind == p.KEYWORD_ONLY
]


def fit_chain(model: type[M] | M, chain: "Chain", **options: Any) -> ChainFit[M]:
    """Fit a model to the implied vols of an option chain, as it was downloaded.

    Each expiry's forward and discount factor come from put-call parity. They become the model's
    `rate` and `dividend` curves. American quotes have their premium for early exercise taken out.

    Args:
        model: A class such as `Heston` or `SplineSurface`, or a model whose parameters are the
            first guess. A `SplineSurface` is fitted as by `fit_surface`, to the quotes' own
            spreads, and takes none of the options of `fit`.
        chain: What `read_chain` returned.
        **options: Those of `fit`, and these.

            - `weights`: "equal", the default; "vega", which fits prices in effect; or "spread",
              which measures each error against the quote's own spread in vols.
            - `spot`, `rate`, `dividend`: For a chain without calls and puts to pair. A spot or a
              rate may also replace the one that the chain implies.
            - `dividends`: The stock's cash dividends: what `read_dividends` returned, a mapping
              from ex-dates to amounts, or a list of ex-dates whose amounts the forwards then imply.
              The quotes' vols are those of `CashDividends`. A fit of `BlackScholes` gives that
              model, and any other comes inside a `WithDividends`.
            - `min_days=14`, `max_years=3`: The range of expiries to fit.
            - `min_delta=0.05`: The least absolute forward delta to fit.
            - `in_the_money=False`: Fit options in the money too.
            - `stale_days=30`: Drop an option whose last trade, if given, is older than this.
            - `ignore_early_exercise=False`: Take American options for European ones.

    Returns:
        A `ChainFit`, which also lists the quotes that were used and those that were dropped.
    """
    model, options = _without_cash(model, options)
    quotes, arguments = _prepare(model, chain, options)
    if _kind(model) is SplineSurface:
        return _fit_spline(quotes, arguments)
    if _kind(model) is SVI:
        found = fit_slices(**arguments)
        bounds = {name: x for name, x in BOUNDS.items() if name not in arguments["fixed"]}
        return finished(found, quotes, {"bounds": bounds} | arguments)
    nodes = _nodes([quotes])
    return finished(fit(model, **_padded(quotes, arguments, nodes)), quotes, arguments)


def _without_cash(model: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The model that is fitted, and the options with any dividends that it had."""
    held = {x: getattr(model, x) for x in _CASH} if isinstance(model, Paying) else {}
    held |= options.get("fixed") or {}
    if (
        issubclass(_kind(model), Paying)
        and options.get("dividends") is None
        and held.keys() >= {*_CASH}
    ):
        options = options | {"dividends": Dividends(*(np.asarray(held[x], float) for x in _CASH))}
    if isinstance(options.get("prior"), WithDividends):
        options = options | {"prior": options["prior"].model}
    if _kind(model) is BlackScholes and options.get("dividends") is not None:
        return CashDividends, options
    return without_dividends(model), options


def _fit_spline(quotes: ChainQuotes, arguments: dict[str, Any]) -> ChainFit[Any]:
    plain = {"instrument", "vols", "weights", "fixed"}
    extra = [name for name, x in arguments.items() if name not in plain and x]
    extra += ["weights"] * bool(np.ptp(arguments["weights"]))
    extra += arguments["fixed"].keys() - {*SplineSurface.given}
    if extra:
        raise ValueError(f"a surface is fitted to the spreads alone: leave out {extra[0]}")
    used, vols = quotes.used, arguments["vols"]
    # A bid that is too low to have a vol is no bound.
    half = np.fmin(used.ask_vol - used.vol, used.vol - used.bid_vol) * vols / used.vol
    is_quoted = np.asarray((used.bid < used.ask) & half.notna())
    market = {name: arguments["fixed"][name] for name in BlackScholes.given}
    for assumed in USUAL_SPREAD * 2.0 ** np.arange(6):  # It widens until it covers their noise.
        spreads = np.where(is_quoted, 2 * half, assumed)
        found = fit_surface(arguments["instrument"], vols, spreads=spreads, **market)
        is_inside = np.abs(found.residuals[~is_quoted]) < assumed / 2
        if is_inside.sum() >= 0.9 * len(is_inside):
            break
    if not is_quoted.all():
        quotes.notes.append(f"a quote with no spread is given one of {100 * assumed:g} vol points")
    return finished(found, quotes, arguments | {"spreads": spreads})


def fit_chains(model: type[M] | M, chains: Sequence["Chain"], **options: Any) -> list[Fit[Any]]:
    """Fit many days or underlyings as `fit_chain` does, with one compiled program.

    Args:
        model: A class, or a model whose parameters are the first guess for every chain.
        chains: What `read_chain` returned for each.
        **options: Those of `fit_chain`.

    Returns:
        A fit for each chain. One that cannot be fitted does not stop the rest: its `status`
        says why.
    """
    model, options = _without_cash(model, options)
    if _kind(model) in (SVI, SplineSurface):  # Each has a search of its own.
        return [
            x if isinstance(x := _attempt(fit_chain, model, c, **options), Fit) else failed(x)
            for c in chains
        ]
    search = {
        name: options.pop(name) for name in ("optimizer", "starts", "steps") if name in options
    }
    prepared = [_attempt(_prepare, model, chain, options) for chain in chains]
    nodes = _nodes([x[0] for x in prepared if not isinstance(x, str)])
    problems = [
        x if isinstance(x, str) else _attempt(pose, model, **_padded(x[0], x[1], nodes))
        for x in prepared
    ]
    fits = zip(solve_all(problems, **search), prepared, strict=True)
    return [one if one.failure else finished(one, *x) for one, x in fits]


def _kind(model: Model | type[Model]) -> type[Model]:
    return model if isinstance(model, type) else type(model)


def _attempt(function: Any, *arguments: Any, **options: Any) -> Any:
    try:
        return function(*arguments, **options)
    except ValueError as error:
        return str(error)


def _nodes(chains: Sequence[ChainQuotes]) -> int:
    """A length for their curves that another day's are likely to fit in too."""
    return padded_size(max([64, *(len(chain.market["rate"].times) for chain in chains)]))


def _padded(quotes: ChainQuotes, arguments: dict[str, Any], nodes: int) -> dict[str, Any]:
    """The arguments with the chain's own curves at this length, so that chains share code."""
    fixed = arguments["fixed"]
    own = [name for name in ("rate", "dividend") if fixed[name] is quotes.market[name]]
    return arguments | {"fixed": fixed | {name: _lengthened(fixed[name], nodes) for name in own}}


def _lengthened(curve: InterpolatedCurve, nodes: int) -> InterpolatedCurve:
    more = np.arange(1, nodes - len(curve.times) + 1)
    times, rates = np.asarray(curve.times), np.asarray(curve.rates)
    return InterpolatedCurve(
        np.append(times, times[-1] + more), np.append(rates, rates[-1] + 0 * more)
    )


def _prepare(
    model: Model | type[Model], chain: "Chain", options: Mapping[str, Any]
) -> tuple[ChainQuotes, dict[str, Any]]:
    """The quotes, and the arguments of their fit."""
    kind, options = _kind(model), dict(options)
    if not issubclass(kind, EquityModel):
        raise TypeError(f"a chain is fitted by a model of one asset, got {kind.__name__}")
    filters = {name: options.pop(name) for name in _FILTERS if name in options}
    quotes = chain_quotes(chain, len(NAMES) if kind is SVI else 1, **filters)
    used, (instrument, vols, fixed) = quotes.used, _targets(kind, quotes)
    if "expiries" in specs(kind) and kind is not SVI and isinstance(model, type):
        fixed["expiries"] = np.unique(used.years)
    if "level" in specs(kind):
        fixed["level"] = fixed["spot"]
    if (
        issubclass(kind, SABR | NormalSABR)
        and isinstance(model, type)
        and "beta" not in options.get("free", ())
    ):
        fixed["beta"] = 1.0
    if issubclass(kind, Jumping) and "intensity" not in (options.get("fixed") or {}):
        # Ever more and smaller jumps only mimic the diffusion, and a fit would chase them.
        options["bounds"] = {"intensity": (None, 25), **(options.get("bounds") or {})}
    options.setdefault("method", chain_method(kind))
    return quotes, options | {
        "instrument": instrument,
        "vols": vols,
        "weights": _weights(options.get("weights", "equal"), used, chain.source),
        "fixed": fixed | dict(options.get("fixed") or {}),
    }


def _targets(kind: type, quotes: ChainQuotes) -> tuple[European, Floats, dict[str, Any]]:
    """The options, their Black vols and the market, as a model of this kind sees them.

    One with no cash dividends of its own sees the price less all those to come.
    """
    options, vols, market = options_of(quotes.used), quotes.used.vol.to_numpy(), quotes.market
    if "cash_dividends" not in market:
        if issubclass(kind, Paying):
            raise ValueError(f"a fit of {kind.__name__} needs the dividends: pass --dividends")
        return options, vols, dict(market)
    stock, t = CashDividends(vol=vols, **market), options.expiry
    prices, own = price(options, stock), dict(market)
    if not issubclass(kind, Paying):
        strikes = options.strike - np.asarray(stock.floor(t))
        if strikes.min() <= 0:
            raise ValueError(
                "the dividends to come exceed a strike: list fewer, or raise --min-delta"
            )
        options = options.replace(strike=strikes)
        own = {name: market[name] for name in BlackScholes.given}
        own["spot"] -= float(stock.floor(0.0))
    forward = np.asarray(stock.forward(t)) - (options_of(quotes.used).strike - options.strike)
    rate = np.asarray(market["rate"].zero_rate(t))
    return (
        options,
        np.asarray(implied_vol(options, prices, spot=forward, rate=rate, dividend=rate)),
        own,
    )


def chain_method(kind: type) -> MonteCarlo | None:
    """Under a random vol, a grid for each quote would take hours."""
    return (
        MonteCarlo(0, 2048, 32, antithetic=True, sobol=True)
        if issubclass(kind, RandomVol)
        else None
    )


def _weights(kind: str, used: Any, source: str) -> Floats:
    if not isinstance(kind, str) or kind not in WEIGHTS:
        raise ValueError(f"weights must be one of {', '.join(WEIGHTS)}, got {kind!r:.60}")
    stdev = used.vol * used.years**0.5
    d1 = np.log(used.forward / used.strike) / stdev + stdev / 2
    vega = np.asarray(used.forward * used.years**0.5 * np.exp(-(d1**2) / 2))
    if kind != "spread":
        return vega**2 if kind == "vega" else np.ones(len(used))
    spread = np.asarray(used.ask - used.bid) / vega
    if not np.median(spread) > 0:
        raise ValueError(f"{source}: weights by spread need bids and asks")
    # A spread that happens to be nil must not take the whole fit to itself.
    return np.asarray(np.maximum(spread, np.median(spread) / 4) ** -2.0)
