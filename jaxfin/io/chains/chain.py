"""An option chain as it was read."""

import dataclasses

import numpy as np
import pandas as pd

from jaxfin.io.cells.tidy import Tidy

COLUMNS = [
    "line",
    "root",
    "expiry",
    "years",
    "strike",
    "call_put",
    "bid",
    "ask",
    "vol",
    "forward",
    "rate",
    "dividend",
    "last_trade",
]


@dataclasses.dataclass(frozen=True)
class Chain(Tidy):
    """An option chain: the quotes on one underlying on one day.

    No quote is filtered out here; `calibration.fit_chain` chooses those that it fits.

    Attributes:
        kind: "option chain".
        frame: A DataFrame with a row for each option, and missing values where the file has none.
            Its columns are `line`, `root`, `expiry` (a date), `years` (to expiry, by Act/365F, with
            any times of day),
            `strike`, `call_put`, `bid`, `ask`, `vol`, `forward`, `rate`, `dividend` and
            `last_trade` (a date). The vol, the rate and the dividend yield are decimals. A single
            price is both the bid and the ask.
        source: The file's name, as messages give it.
        notes: What the reader had to assume, or left out.
        date: The day of the quotes, or None if the file gives only times to expiry.
        spot: The underlying's price as the file states it, or None.
        american: Whether the options have American exercise.
        in_coins: Whether prices are in units of the underlying, as a crypto exchange quotes them.
    """

    date: np.datetime64 | None
    spot: float | None
    american: bool
    in_coins: bool = False

    def in_money(self) -> pd.DataFrame:
        """The frame, with the prices in the currency of the strikes.

        A coin earns nothing, so a price in coins is worth that many times the index, and each
        expiry's future gives the rate.
        """
        if not self.in_coins:
            return self.frame
        frame = self.frame
        mids = (
            frame.assign(mid=(frame.bid + frame.ask) / 2)
            .pivot_table("mid", ["years", "strike"], "call_put")
            .reindex(columns=["call", "put"])
        )
        implied = mids.index.get_level_values("strike") / (1 - mids["call"] + mids["put"])
        futures = frame.groupby("years").forward.median().fillna(implied.groupby("years").median())
        if futures.isna().all():
            raise ValueError(
                f"{self.source}: prices in coins need each expiry's future, or calls and puts at "
                f"one strike: name its column with --column forward=HEADER"
            )
        spot, forward = self.spot or futures.dropna().iloc[0], frame.years.map(futures)
        rate = np.log(forward / spot) / frame.years.where(frame.years > 0)
        return frame.assign(bid=frame.bid * spot, ask=frame.ask * spot, forward=forward, rate=rate)

    def whole(self) -> pd.DataFrame:
        facts = {"date": self.date, "spot": self.spot}
        return self.frame.assign(**facts, exercise="american" if self.american else "european")
