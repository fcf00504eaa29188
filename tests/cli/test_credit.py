"""Credit curves, books of credit and tails, from files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxfin as jf
from jaxfin import io
from tests.cli.test_risk import RATES, SAVE, check_against_refits, swaps

slow = pytest.mark.slow
TODAY, TENORS, SPREADS = "2026-03-18", ["1Y", "3Y", "5Y", "10Y"], np.array([60, 95, 130, 160]) / 1e4
BOOK = """id,type,underlying,quantity,maturity,coupon,protection
hedge,cds,ACME,1e7,2030-12-20,1%,buy
sold,cds,ACME,2e6,2028-06-20,5%,sell
bond,defaultable_bond,ACME,5e6,2032-05-15,6%,
"""
SWAPS = jf.CDS.from_dates(TODAY, ["2030-12-20", "2028-06-20"], [0.01, 0.05], is_buyer=[True, False])
BOND = jf.FixedBond.from_dates(TODAY, "2032-05-15", 0.06)


def by_hand(model, measure=jf.price):
    return np.append(measure(SWAPS, model), measure(BOND, model)) * [1e7, 2e6, 5e6]


def fit_credit(jaxfin, spreads, curve="0.04"):
    pd.DataFrame({"Tenor": TENORS, "Spread (bp)": 1e4 * spreads}).to_csv("c.csv", index=False)
    return jaxfin("fit-credit", "c.csv", "--curve", curve, "--name", "ACME", *SAVE)


def test_a_credit_curve_is_fitted_and_a_bad_quote_is_named_by_its_line(jaxfin):
    nodes = pd.DataFrame(fit_credit(jaxfin, SPREADS).json["nodes"])
    assert_allclose(nodes.par_spread, SPREADS, rtol=1e-11)
    assert_allclose(nodes.hazard_rate[0], 0.006 / 0.6, rtol=0.02)
    saved = io.read_market("m.json").models["ACME"]
    assert_allclose(jf.price(jf.CDS.from_tenors(TODAY, TENORS, SPREADS), saved), 0, atol=1e-13)
    mistake = fit_credit(jaxfin, SPREADS * [1, 1, 0.2, 1]).mistake
    assert "line 4: the 5Y quote" in mistake
    assert "negative hazard" in " ".join(mistake.split())


@slow
def test_a_book_of_credit_has_its_value_cs01_jump_and_scenarios(jaxfin):
    Path("b.csv").write_text(BOOK)
    assert fit_credit(jaxfin, SPREADS).json["converged"]
    model, on_book = io.read_market("m.json").models["ACME"], ["b.csv", "--market", "m.json"]
    assert "jump to" in jaxfin("value", *on_book, "--output", "v.csv").out
    found = pd.read_csv("v.csv")
    assert_allclose(found.value, by_hand(model), rtol=1e-12)
    assert_allclose(found.jump_to_default, by_hand(model, jf.jump_to_default), rtol=1e-12)
    slopes = (by_hand(model.shift_spread(1e-6)) - by_hand(model.shift_spread(-1e-6))) / 2e-6
    assert_allclose(found.spread_delta, slopes, rtol=1e-7)

    Path("s.csv").write_text("scenario,spread\nwider,200bp\n")
    assert jaxfin("stress", *on_book, "--scenarios", "s.csv", "--output", "p.csv").status == 0
    moved = by_hand(model.shift_spread(0.02)).sum() - by_hand(model).sum()
    assert_allclose(pd.read_csv("p.csv").pnl[0], moved, rtol=1e-10)

    Path("b.csv").write_text(BOOK.replace(",buy", ","))
    assert "protection" in jaxfin("value", *on_book).mistake


@slow
def test_cs01_to_each_quote_and_through_the_riskless_curve_matches_bump_and_refit(jaxfin):
    Path("b.csv").write_text(BOOK)

    def fit_all(levels):
        rates, spreads = levels.values()
        flags = "--model", "bootstrap", "--convention", "sofr", "--name", "USD"
        assert jaxfin("fit-curve", swaps(rates, "o.csv"), *flags, *SAVE).json["converged"]
        assert fit_credit(jaxfin, spreads, "USD").json["converged"]

    levels = {("USD", "swap_rate"): RATES, ("ACME", "cds_spread"): SPREADS}
    check_against_refits(jaxfin, fit_all, levels, [1e-5, 1e-5])


def test_the_danish_fires_are_fitted_and_drawn(jaxfin, data):
    file = data / "danish_fire_losses_1980-1990.csv"
    found = jaxfin("fit-tail", file, "--threshold", 10, "--plot", "t.png", "--json").json
    assert_allclose(found["parameters"]["shape"], 0.4970, atol=5e-5)
    assert_allclose(found["parameters"]["scale"], 6.975, atol=5e-4)
    assert Path("t.png").stat().st_size > 10_000
    assert "0 of 2,167" in jaxfin("fit-tail", file, "--threshold", 1000).mistake


@slow
def test_monthly_maxima_have_scipys_law(jaxfin, data):
    file = data / "danish_fire_losses_1980-1990.csv"
    found = jaxfin("fit-tail", file, "--block", "month", "--json").json["parameters"]
    frame = io.read_losses(file).frame
    shape, *rest = stats.genextreme.fit(frame.groupby(frame.date.dt.to_period("M")).loss.max())
    assert_allclose([found[x] for x in ("shape", "location", "scale")], [-shape, *rest], rtol=1e-4)


@slow
def test_var_from_the_tail_is_that_of_scipys_fit_and_its_parts_add_up(jaxfin, data):
    Path("b.csv").write_text("type,underlying,quantity\nstock,MSFT,100\nstock,GSPC,2\n")
    models = {"MSFT": {"spot": 150}, "GSPC": {"spot": 3200}}
    Path("m.json").write_text(json.dumps({"date": "2019-12-31", "models": models}))
    files = [data / f"yahoo_{name}_1999-2019.csv" for name in ("msft", "gspc")]
    flags = "--method", "tail", "--confidence", 0.999, "--output", "p.csv", "--json"
    found = jaxfin("var", "b.csv", "--market", "m.json", "--history", *files, *flags).json
    losses = np.sort(-pd.read_csv("p.csv").pnl.to_numpy())
    count = len(losses) // 10
    law = stats.genpareto(*stats.genpareto.fit(losses[-count:], floc=losses[-count - 1]))
    var = law.isf(0.001 * len(losses) / count)
    assert_allclose(found["var"], var, rtol=1e-4)
    assert_allclose(found["expected_shortfall"], law.expect(lb=var, conditional=True), rtol=1e-4)
    for name in ("var", "expected_shortfall"):
        assert_allclose(
            sum(group[name] for group in found["by_group"].values()), found[name], rtol=1e-6
        )
