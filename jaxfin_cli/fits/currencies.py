"""`jaxfin fit-vol` on a currency pair's vols by delta."""

from pathlib import Path
from typing import Any

import numpy as np

import calibration
import jaxfin as jf
from calibration.volatility.currencies import CurrencySurface
from calibration.volatility.quotes import check_decimal
from jaxfin.dates.days import as_date
from jaxfin.io.cells.tidy import Tidy
from jaxfin.io.chains.chain import COLUMNS, Chain
from jaxfin.io.market_file import existing_market
from jaxfin_cli.fits.days import day_of
from jaxfin_cli.fits.saving import check_save, save_fit
from jaxfin_cli.output import display, plots


class Pair:
    """The surface through the quotes. What they leave out comes from the market file."""

    def __init__(
        self, table: Tidy, name: str | None, date: Any, save: Path | None, **given: Any
    ) -> None:
        frame, self.source, self.notes = table.frame, table.source, list(table.notes)
        self.name = name or (frame.pair.iloc[0] if "pair" in frame else "")
        if (date := day_of(table, date)) is None:
            raise ValueError(f"{self.source}: tenors count from the day of the quotes: pass --date")
        self.date = as_date("--date", date)
        for rate in ("rate", "dividend"):
            check_decimal(rate, given[rate])
        market = save and existing_market(save, self.date)
        self.held, self.links = {}, {}
        if market and isinstance(old := market.models.get(self.name), jf.EquityModel):
            absent = (x for x in jf.EquityModel.given if given[x] is None and x not in frame)
            self.held = {x: getattr(old, x) for x in absent}
            self.links = {x: y for x, y in market.links[self.name].items() if x in self.held}
            self.notes += [f"the {x} is that of {self.name!r} in {save}" for x in self.held]
        self.found: CurrencySurface = calibration.currency_surface(
            frame, self.name, self.date, **given | self.held
        )
        self.notes += self.found.notes

    def chain(self) -> Chain:
        """Its pillars, for another model to be fitted to."""
        model, rows = self.found.model, self.found.pillars
        rates = -np.log(model.discount(rows.years.to_numpy())) / rows.years
        frame = rows.assign(line=rows.index + 1, root="", call_put="", rate=rates)
        frame = frame.reindex(columns=COLUMNS).astype({"last_trade": "datetime64[s]"})
        notes = tuple(self.notes)
        return Chain("option chain", self.source, frame, notes, self.date, float(model.spot), False)

    def report(
        self, save: Path | None, currency: str | None, plot: Path | None, json: bool
    ) -> None:
        model, rows = self.found.model, self.found.pillars
        if self.links:  # Each strike keeps its vol on the curves that the pair is built on.
            moved, t = model.replace(**self.held), model.expiries
            change = np.log(model.forward(t) / moved.forward(t))[:, None]
            model = moved.replace(moneyness=model.moneyness + change)
        check_save(save, self.date, self.name, currency)
        if plot is not None:
            plots.save(model.plot(), plot)
        found = jf.find_arbitrage(model)
        warnings = [f"there is {found}; --model surface has none"] * (not found.is_free)
        fit = calibration.Fit(model, 0.0, True, np.zeros(len(rows)))
        quotes = {
            "kind": "pillar_vols",
            "expiry": rows.years,
            "strike": rows.strike,
            "vol": rows.vol,
        }
        saved = save_fit(save, self.date, self.name, fit, self.source, quotes, currency, self.links)
        if json:
            facts = {"model": "pillar-surface", "name": self.name, "date": self.date}
            facts |= {"status": fit.status, "converged": True, "rmse": 0.0, "spot": model.spot}
            facts |= {"quotes_used": len(rows), "pillars": display.records(rows)}
            display.show_json(facts | {"warnings": warnings, "notes": self.notes + saved})
            return
        display.say(f"PillarSurface through {len(rows)} vols of {self.name} on {self.date}", "bold")
        cells = rows.assign(cell=[f"{x.strike:.5g} at {x.vol:.2%}" for x in rows.itertuples()])
        display.show_table(
            ["tenor", "expiry", "delivery", "forward", *rows.pillar.unique()],
            [
                [tenor, f"{expiry:%Y-%m-%d}", f"{delivery:%Y-%m-%d}", f"{forward:.6g}", *own.cell]
                for (tenor, expiry, delivery, forward), own in cells.groupby(
                    ["tenor", "expiry", "delivery", "forward"], sort=False
                )
            ],
        )
        for warning in warnings:
            display.say(f"warning: {warning}", "yellow")
        display.show_notes(self.notes + saved)
