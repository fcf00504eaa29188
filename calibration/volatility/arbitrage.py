"""State prices or an arbitrage, for each expiry of an option chain."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from calibration.volatility.quotes import check_decimal
from jaxfin.equilibrium.quotes import OptionStatePrices, option_state_prices
from jaxfin.instruments.options import European

if TYPE_CHECKING:
    from jaxfin.io.chains.chain import Chain


class ExpiryCheck(NamedTuple):
    """The check of the options of one root symbol that expire together.

    Attributes:
        root: The root symbol. Two roots are checked apart, as they may settle at different hours.
        expiry: The date, or None if the chain has no dates.
        years: The time to expiry, in years.
        quotes: The chain's rows as a DataFrame, in the order of any arbitrage's amounts.
        result: The state prices, or an arbitrage, as `option_state_prices` gives them.
    """

    root: str
    expiry: Any
    years: float
    quotes: Any
    result: OptionStatePrices


class ChainCheck(NamedTuple):
    """The result of `check_arbitrage`.

    Attributes:
        expiries: An entry for each expiry and root symbol, in order of time. Each has its `root`,
            its `expiry` as a date, its `years`, its `quotes` as a DataFrame, and the `result` of
            `option_state_prices`.
        dropped: The rows that were left out, as a DataFrame with a column `reason`.
    """

    expiries: list[ExpiryCheck]
    dropped: Any

    @property
    def arbitrage_free(self) -> bool:
        """Whether no expiry has an arbitrage."""
        return all(expiry.result.arbitrage_free for expiry in self.expiries)


def check_arbitrage(
    chain: "Chain",
    *,
    rate: float | None = None,
    stale_days: float | None = None,
    ignore_early_exercise: bool = False,
) -> ChainCheck:
    """Look for a static arbitrage in each expiry of an option chain, at its bids and asks.

    It runs `option_state_prices` on every quote that can be dealt on. A missing bid is 0, and an
    ask that is missing or 0 is no offer. Expiries are not compared with each other, so it finds no
    calendar arbitrage.

    Args:
        chain: A chain with prices, as `jaxfin.io.read_chain` gives it.
        rate: A flat rate, continuous and as a decimal, at which money can be lent and borrowed too.
            By default only the options are traded.
        stale_days: Leave out an option that last traded more than this many calendar days ago.
        ignore_early_exercise: Take American options as European. What is found may then be no true
            arbitrage.

    Returns:
        State prices or an arbitrage for each expiry, and the quotes that were left out.
    """
    frame = chain.in_money()
    if frame.bid.isna().all() and frame.ask.isna().all():
        raise ValueError(f"{chain.source}: an arbitrage needs prices, and it has only vols")
    if chain.american and not ignore_early_exercise:
        raise ValueError(
            f"{chain.source}: the options are American, and one that is sold may be exercised "
            "early; pass --ignore-early-exercise to take them as European"
        )
    check_decimal("rate", rate)
    reasons = {
        "expired": frame.years <= 0,
        "no strike": ~(frame.strike > 0),
        "negative quote": (frame.bid < 0) | (frame.ask < 0),
        "no quote": ~((frame.bid > 0) | (frame.ask > 0)),
    }
    if stale_days is not None:
        if chain.date is None or frame.last_trade.isna().all():
            raise ValueError(f"{chain.source}: it has no times of last trade, to be stale by")
        reasons["stale"] = (chain.date - frame.last_trade).dt.days > stale_days
    reason = np.select(list(reasons.values()), list(reasons), "")
    kept = frame[reason == ""]
    if kept.empty:
        raise ValueError(f"{chain.source}: no quote is left ({', '.join(sorted(set(reason)))})")
    kept = kept.assign(bid=kept.bid.fillna(0), ask=kept.ask.where(kept.ask > 0, np.inf))

    def check(rows: Any) -> ExpiryCheck:
        root, expiry, years = rows.iloc[0][["root", "expiry", "years"]]
        options = European(rows.strike, years, rows.call_put == "call")
        discount = None if rate is None else math.exp(-rate * years)
        result = option_state_prices(options, rows.bid, rows.ask, discount)
        return ExpiryCheck(root, None if chain.date is None else expiry.date(), years, rows, result)

    expiries = [check(rows) for _, rows in kept.groupby(["years", "root"])]
    return ChainCheck(expiries, frame.assign(reason=reason)[reason != ""])
