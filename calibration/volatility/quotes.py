"""The quotes of an option chain that are fit to use, with their forwards and their vols."""

from collections import Counter
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from calibration.volatility.carry import Stated, chain_carry
from calibration.volatility.dividends import dividends_of
from calibration.volatility.early_exercise import flat_market
from calibration.volatility.parity import Carry
from jaxfin.instruments.options import American, European
from jaxfin.models.equity.dividends import CashDividends
from jaxfin.pricing.implied_vol import implied_vol
from jaxfin.pricing.price import price

if TYPE_CHECKING:
    from jaxfin.io.chains.chain import Chain

_COLUMNS = ["line", "expiry", "years", "strike", "call_put", "bid", "ask"]


class ChainQuotes(NamedTuple):
    used: Any
    dropped: Any
    market: dict[str, Any]
    """The spot, the rate, the dividend yield and any cash dividends."""
    notes: list[str]


class _Sieve:
    """Why each row was dropped, or "" while it is kept."""

    def __init__(self, rows: int) -> None:
        self.reasons = np.full(rows, "", object)

    @property
    def kept(self) -> Any:
        return self.reasons == ""

    def drop(self, reason: str, where: Any) -> None:
        self.reasons[self.kept & np.asarray(where)] = reason


def chain_quotes(
    chain: "Chain",
    fewest: int = 1,
    *,
    spot: float | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    dividends: Any = None,
    min_days: float = 14,
    max_years: float = 3,
    min_delta: float = 0.05,
    in_the_money: bool = False,
    stale_days: float = 30,
    ignore_early_exercise: bool = False,
) -> ChainQuotes:
    """An expiry needs the `fewest` quotes. The other arguments are those of `fit_chain`."""
    american = chain.american and not ignore_early_exercise
    _check_arguments(spot, rate, dividend, min_delta)
    frame, notes = chain.in_money(), list(chain.notes)
    sieve = _clean(chain, stale_days)
    if not sieve.kept.any():
        raise _nothing_left(chain, sieve)
    stated = Stated(spot, rate, dividend, dividends_of(dividends, chain.date, notes))
    carry, market = chain_carry(chain, frame[sieve.kept], stated, american, notes)

    # An option of a morning has as many days to run as one of that evening.
    days: Any = frame.years * 365
    if chain.date is not None:
        days = np.fmax(days, (frame.expiry - chain.date).dt.days)
    sieve.drop("too short", days < min_days - 1e-6)
    sieve.drop("too long", frame.years > max_years)
    sieve.drop("no forward", ~frame.years.isin(carry.years))
    frame = _with_sides(frame, carry)
    is_call, either = frame.call_put == "call", sieve.kept
    sieve.drop(
        "in the money",
        (is_call != (frame.strike >= frame.forward)) & frame.paired & (not in_the_money),
    )
    if frame.vol.isna().all() and sieve.kept.any():
        # On grids only those that are needed are worth their time.
        wanted = sieve.kept if "cash_dividends" in market else either
        frame = _with_vols(frame, wanted, market, American if american else European)
        if american:
            notes.append(
                "early exercise is taken out: the vols are those of American Black-Scholes prices"
            )
    sieve.drop("outside no-arbitrage bounds", ~(frame.vol > 0) | (frame.vol >= 10))
    stdev = frame.vol * frame.years.abs() ** 0.5
    d1 = np.log(frame.forward / frame.strike) / stdev + stdev / 2
    if min_delta > 0:
        sieve.drop("small delta", d1.where(is_call, -d1) < NormalDist().inv_cdf(min_delta))
    counts = frame.assign(kept=sieve.kept).groupby("years").kept.transform("sum")
    sieve.drop("too few at its expiry", counts < fewest)
    if not sieve.kept.any():
        raise _nothing_left(chain, sieve)
    used = frame[sieve.kept][[*_COLUMNS, "forward", "vol", "bid_vol", "ask_vol"]]
    if used.years.nunique() == 1:
        notes.append(
            "only one expiry was fitted, which says nothing of how the smile changes with time"
        )
    dropped = chain.frame[[*_COLUMNS, "vol"]].assign(reason=sieve.reasons)[~sieve.kept]
    return ChainQuotes(used, dropped, market, notes)


def _check_arguments(
    spot: float | None, rate: float | None, dividend: float | None, min_delta: float
) -> None:
    if spot is not None and not 0 < spot < np.inf:
        raise ValueError(f"the spot must be above 0, got {spot}")
    for name, value in [("rate", rate), ("dividend", dividend), ("least delta", min_delta)]:
        check_decimal(name, value)


def check_decimal(name: str, value: float | None) -> None:
    if value is not None and not abs(value) < 1:
        raise ValueError(f"the {name} must be a decimal below 1 (0.05 for 5%), got {value}")


def _clean(chain: "Chain", stale_days: float) -> _Sieve:
    frame = chain.frame
    sieve = _Sieve(len(frame))
    sieve.drop("expired", frame.years <= 0)
    sieve.drop("no strike", ~(frame.strike > 0))
    sieve.drop("no quote", frame.vol.isna() & (frame.bid.isna() | frame.ask.isna()))
    sieve.drop("zero bid", (frame.bid <= 0) | (frame.vol <= 0))
    sieve.drop("crossed", frame.bid > frame.ask)
    if chain.date is not None:
        sieve.drop("stale", (chain.date - frame.last_trade).dt.days > stale_days)
    # Of two quotes of one contract, the narrower is kept.
    ranked = (
        frame[sieve.kept].assign(spread=frame.ask - frame.bid).sort_values("spread", kind="stable")
    )
    repeats = ranked.duplicated(["root", "years", "strike", "call_put"])
    sieve.drop("duplicate", frame.index.isin(repeats.index[repeats]))
    return sieve


def _with_sides(frame: Any, carry: Carry) -> Any:
    """The quotes with their forwards, and whether the other side is quoted too."""
    forward = np.interp(frame.years, carry.years, carry.forward)
    frame = frame.assign(forward=forward, paired=True, bid_vol=np.nan, ask_vol=np.nan)
    if frame.vol.isna().all():
        return frame
    # A vol serves either side, so it is in the money only if the other side is quoted too.
    paired = frame.duplicated(["root", "years", "strike"], keep=False) & (frame.call_put != "")
    side = frame.call_put.where(paired, np.where(frame.strike >= forward, "call", "put"))
    return frame.assign(call_put=side, paired=paired)


def _with_vols(
    frame: Any, kept: Any, market: dict[str, Any], kind: type[American | European]
) -> Any:
    """With the vols of the bids, the asks and the mids of those that are `kept`."""
    rows, vols = frame[kept], np.full((3, len(frame)), np.nan)
    terms = rows.strike, rows.years, rows.call_put == "call"
    prices = np.stack([(rows.bid + rows.ask) / 2, rows.bid, rows.ask])
    if "cash_dividends" in market:  # Only the mid is worth a search on grids.
        mid = np.asarray(implied_vol(kind(*terms), prices[0], **market))
        model = CashDividends(vol=np.nan_to_num(mid), **market)
        prices += np.asarray(price(European(*terms), model)) - prices[0]
        rate = np.asarray(market["rate"].zero_rate(rows.years))
        black = implied_vol(European(*terms), prices, spot=rows.forward, rate=rate, dividend=rate)
        vols[:, kept] = np.asarray(black) * mid / np.maximum(black[0], 1e-12)
    else:
        vols[:, kept] = implied_vol(kind(*terms), prices, **flat_market(market, rows.years))
    return frame.assign(vol=vols[0], bid_vol=vols[1], ask_vol=vols[2])


def _nothing_left(chain: "Chain", sieve: _Sieve) -> ValueError:
    counts = ", ".join(
        f"{count:,} {reason}" for reason, count in Counter(sieve.reasons).most_common()
    )
    return ValueError(f"{chain.source}: no quote is left to fit ({counts})")
