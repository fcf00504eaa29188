"""Whatever `check-arbitrage` returns is verified against the quotes."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxfin as jf
from jaxfin import io
from jaxfin.equilibrium import option_state_prices

HEADER = "years,strike,type,bid,ask\n"


def pays(spots, strikes, is_call):
    gains = np.subtract.outer(np.array(spots), np.array(strikes))
    return np.maximum(np.where(is_call, gains, -gains), 0)


def verify(report, frame, rate=None):
    used = 0
    for expiry in report["expiries"]:
        rows = frame[(frame.years == expiry["years"]) & (frame.root == expiry["root"])]
        rows = rows[(rows.bid > 0) | (rows.ask > 0)]
        used += len(rows)
        discount = None if rate is None else np.exp(-rate * expiry["years"])
        if expiry["arbitrage_free"]:
            prices = np.array(expiry["state_prices"])
            values = prices @ pays(expiry["states"], rows.strike, rows.call_put == "call")
            assert prices.min() >= 0
            assert (values >= rows.bid.fillna(0) - 1e-6).all()
            assert (values <= rows.ask.where(rows.ask > 0, np.inf) + 1e-6).all()
            assert discount is None or abs(prices.sum() - discount) < 1e-9
            continue
        legs = expiry["portfolio"]
        amounts, strikes, prices, sides = (
            np.array([leg[name] for leg in legs])
            for name in ("quantity", "strike", "price", "call_put")
        )
        for leg in legs:
            (quote,) = rows[
                (rows.line == leg["line"]) & (rows.call_put == leg["call_put"])
            ].itertuples()
            side = quote.ask if leg["quantity"] > 0 else quote.bid
            assert (leg["strike"], leg["price"]) == (quote.strike, side)
        cost = amounts @ prices + expiry["bonds"] * (discount or 0)
        assert -cost == pytest.approx(expiry["profit"]) and expiry["profit"] > 1e-5  # noqa: PT018
        assert discount is not None or expiry["bonds"] == 0
        paid = pays([0, *strikes], strikes, sides == "call") @ amounts + expiry["bonds"]
        assert paid.min() > -1e-7
        assert amounts[sides == "call"].sum() > -1e-10  # The slope beyond the last strike.
    assert used + sum(report["dropped"].values()) == len(frame)
    assert report["arbitrage_free"] == all(x["arbitrage_free"] for x in report["expiries"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rate", "is_free"),
    [
        ("cboe_spx_2011-01-24_old_layout.csv", None, True),
        ("cboe_spx_2011-01-24_old_layout.csv", 0.1, False),
        ("cboe_spx_2019-05-13_mid_layout.dat", None, True),
        ("cboe_spx_2023-08-20_new_layout.csv", None, True),
        ("optionmetrics_spx_2020-12-01.csv", None, True),
        ("yfinance_spx_2026-01-30.csv", None, False),
    ],
)
def test_every_spx_chain_gets_state_prices_or_a_true_arbitrage(jaxfin, data, name, rate, is_free):
    flags = [] if rate is None else ["--rate", rate]
    report = jaxfin("check-arbitrage", data / name, *flags, "--plot", "p.png", "--json").json
    verify(report, io.read_chain(data / name).frame, rate)
    assert report["arbitrage_free"] == is_free
    assert Path("p.png").stat().st_size > 20_000


@pytest.mark.parametrize(
    ("rows", "rate", "is_free"),
    [
        ("1,100,C,5,6", None, True),
        ("1,100,C,6,5", None, False),
        ("1,100,C,5,6\n1,110,C,6,7", None, True),
        ("1,100,C,5,6\n1,110,C,6.01,7", None, False),
        ("1,100,P,5,6\n1,200,P,9,11\n1,300,P,20,0\n0,1,P,1,2", None, True),
        ("1,100,P,5,6\n1,200,P,9,9.5", None, False),
        ("1,90,C,21,22\n1,100,C,10,10.5", None, True),
        ("1,90,C,21,22\n1,100,C,10,10.5", 0.0, False),
    ],
)
def test_small_chains_on_each_side_of_an_arbitrage(jaxfin, rows, rate, is_free):
    Path("chain.csv").write_text(HEADER + rows)
    flags = [] if rate is None else ["--rate", rate]
    report = jaxfin("check-arbitrage", "chain.csv", *flags, "--json").json
    verify(report, io.read_chain("chain.csv").frame, rate)
    assert report["arbitrage_free"] == is_free


def test_the_table_gives_the_trade_and_what_was_dropped(jaxfin):
    Path("chain.csv").write_text(HEADER + "1,100,C,5,6\n1,110,C,6.5,7\n2,100,C,5,6\n2,90,C,0,0")
    printed = jaxfin("check-arbitrage", "chain.csv", "--plot", "p.svg", "--dropped", "d.csv").out
    assert "Arbitrage in 1 of 2 expiries" in printed
    assert "+1 call 100 at 6, -1 call 110 at 6.5" in printed
    assert "no quote" in Path("d.csv").read_text()


@given(st.integers(0, 2**32), st.integers(1, 40), st.sampled_from([0, 1e-4, 0.1]))
def test_quotes_from_any_distribution_are_free_of_arbitrage_at_any_scale(seed, count, spread):
    rng = np.random.default_rng(seed)
    unit, is_call = 10 ** rng.uniform(-3, 6), rng.random(count) < 0.5
    strikes = unit * rng.integers(50, 150, count) / 100
    values = rng.dirichlet(np.ones(20)) @ pays(unit * rng.lognormal(0, 0.3, 20), strikes, is_call)
    bid, ask = values * (1 - spread), values * (1 + spread)
    found = option_state_prices(jf.European(strikes, 1, is_call), bid, ask, discount=1.0)
    values = found.prices @ pays(found.states, strikes, is_call)
    assert np.maximum(bid - values, values - ask).max() < 1e-9 * unit


@pytest.mark.slow
def test_the_density_of_black_scholes_quotes_is_lognormal():
    from scipy import stats

    strikes = np.arange(40.0, 250, 2)
    options = jf.European(strikes, 1, strikes > 100)
    prices = jf.price(options, jf.BlackScholes(100, 0.2))
    found = option_state_prices(options, (prices - 0.002).clip(0), prices + 0.002, discount=1.0)
    exact = stats.lognorm.pdf(found.states, 0.2, scale=100 * np.exp(-0.02))
    assert np.nanmax(np.abs(found.density - exact)) < 0.02 * exact.max()


def test_chains_that_prove_nothing_are_refused(jaxfin, data):
    assert (
        "only vols" in jaxfin("check-arbitrage", data / "dax_2002-07-05_implied_vols.csv").mistake
    )
    american = data / "cboe_aapl_2019-08-25_american.dat"
    assert "--ignore-early-exercise" in jaxfin("check-arbitrage", american).mistake
