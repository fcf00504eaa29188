import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxfin import io
from tests.io.samples import source


@pytest.mark.parametrize(
    ("name", "kind", "rows", "last"),
    [
        (
            "cboe_spx_2011-01-24_old_layout.csv",
            "option chain",
            1920,
            {"expiry": "2013-12-20", "strike": 3000, "call_put": "put", "bid": 1677.8},
        ),
        (
            "cboe_spx_2019-05-13_mid_layout.dat",
            "option chain",
            13944,
            {"expiry": "2021-12-17", "strike": 4200, "ask": 1255.9, "line": 6975},
        ),
        (
            "cboe_spx_2023-08-20_new_layout.csv",
            "option chain",
            20342,
            {"expiry": "2028-12-15", "strike": 12000, "years": (1946 - 6.5 / 24) / 365},
        ),
        (
            "yfinance_spx_2026-01-30.csv",
            "option chain",
            17107,
            {"expiry": "2031-12-19", "last_trade": "2026-01-29", "call_put": "put"},
        ),
        (
            "optionmetrics_spx_2020-12-01.csv",
            "option chain",
            2072,
            {"strike": 5400, "years": 80 / 365, "ask": 1752.3},
        ),
        (
            "dax_2002-07-05_implied_vols.csv",
            "option chain",
            104,
            {"vol": 0.232, "rate": 0.0401, "years": 703 / 365},
        ),
        (
            "ust_par_yields_2023.csv",
            "yield table",
            3172,
            {"date": "2023-12-20", "years": 30, "rate": 0.0398, "kind": "par"},
        ),
        (
            "ust_par_yields_2025.csv",
            "yield table",
            963,
            {"date": "2025-04-14", "rate": 0.048, "kind": "par"},
        ),
        (
            "ust_bill_rates_2024.csv",
            "yield table",
            2556,
            {"years": 364 / 365, "rate": 0.0427, "kind": "par"},
        ),
        (
            "fed_gsw_feds200628_slice.csv",
            "yield table",
            418,
            {"date": "2026-01-30", "series": "SVENY30", "kind": "zero"},
        ),
        (
            "ecb_aaa_spot_2026-07-24.csv",
            "yield table",
            14,
            {"years": 30, "rate": 0.03619984679, "kind": "zero"},
        ),
        (
            "ecb_aaa_spot_curves_2019-2021_negative.csv",
            "yield table",
            13770,
            {"date": "2021-12-31", "rate": 0.001442, "kind": "zero"},
        ),
        (
            "optionmetrics_zero_rates_2020-12-01.csv",
            "yield table",
            45,
            {"years": 3576 / 365, "rate": 0.00956515, "kind": "zero"},
        ),
        (
            "fred_dtb3_2006-2026_blank_missing.csv",
            "yield table",
            5004,
            {"years": 0.25, "rate": 0.0363, "kind": "discount"},
        ),
        (
            "banxico_cetes28_2017-2018_latin1.csv",
            "yield table",
            96,
            {"date": "2018-11-01", "years": 28 / 365, "rate": 0.0776, "kind": "simple"},
        ),
        (
            "ecb_aaa_svensson_params_2026-07-24.csv",
            "curve parameters",
            1,
            {"beta3": 0.073512863, "tau2": 15.44690755},
        ),
        ("sofr_ois_quotes_2026-03-18.csv", "swap quotes", 33, {"tenor": "50Y", "rate": 0.038325}),
        (
            "sofr_ois_bloomberg_stripped_2026-03-18.csv",
            "discount factors",
            32,
            {"maturity": "2076-03-20", "discount": 0.16329},
        ),
        (
            "sofr_swaption_atm_normal_vols_2026-03-18.csv",
            "swaption vols",
            228,
            {"expiry": 30, "tenor": 30, "vol": 0.006611},
        ),
        (
            "yahoo_gspc_1999-2019.csv",
            "price history",
            4949,
            {"date": "2019-09-03", "price": 2906.27002},
        ),
        ("yahoo_msft_1999-2019.csv", "price history", 4949, {"price": 136.039993}),
        (
            "yahoo_spy_2016-2020_ddmmyyyy.csv",
            "price history",
            1258,
            {"date": "2020-12-30", "price": 371.98999},
        ),
    ],
)
def test_each_real_file_is_recognised_without_its_name(data, name, kind, rows, last):
    tidy = io.read(source((data / name).read_bytes()))
    assert (tidy.kind, len(tidy.frame)) == (kind, rows)
    row = {
        name: str(x.date()) if isinstance(x, pd.Timestamp) else x
        for name, x in tidy.frame.iloc[-1][list(last)].items()
    }
    assert row == pytest.approx(last)


def test_returns_come_from_the_adjusted_close(data):
    prices = (
        io.read_history(data / "yahoo_spy_2016-2020_ddmmyyyy.csv").frame.set_index("date").price
    )
    assert (str(prices.pct_change().idxmin().date()), round(prices.pct_change().min(), 4)) == (
        "2020-03-16",
        -0.1094,
    )


def test_american_chains_are_recognised(data):
    chain = io.read_chain(data / "cboe_aapl_2019-08-25_american.dat")
    assert (chain.american, str(chain.date), chain.spot) == (True, "2019-08-23", 202.63)
    assert io.read_chain(source("strike,days,vol,exercise style\n100,30,0.2,A")).american


CBOE = """
Synthetic Index,Last: {spot},Change: 1
"{date}",Bid: 1,Ask: 2,Size: 1*1,Volume: 0
Expiration Date,Calls,Last Sale,Net,Bid,Ask,Volume,Strike,Puts,Last Sale,Net,Bid,Ask,Volume
Fri Jun 21 2024,SPX240621C05000000,9,0,1.5,2,0,5000.00,SPX240621P05000000,9,0,3,4.5,0
"""


@pytest.mark.parametrize(
    ("line", "date"),
    [
        ("Date: March 5, 2024 at 3:42 PM EST", "2024-03-05"),
        ("Mar 05 2024 @ 04:47 ET", "2024-03-05"),
        ("Date: 5 de marzo de 2024, 15:42 GMT-5", "2024-03-05"),
        ("Date: 5. März 2024 um 21:42 MEZ", "2024-03-05"),
        ("Date: 6 March 2024 at 06:42 GMT+8", "2024-03-05"),
        ("Date: 6 March 2024 at 00:00 GMT+1", "2024-03-05"),
        ("Date: March 6, 2024 at 12:00 AM GMT+5:30", "2024-03-05"),
        ("Date: 2024年3月5日 GMT-5 15:42", "2024-03-05"),
        ("Date: March 3, 2024 at 1:00 PM EST", "2024-03-01"),
        ("Date: March 31, 2024 at 1:00 PM EDT", "2024-03-28"),
    ],
)
def test_cboes_date_lines_give_the_last_trading_day(line, date):
    chain = io.read_chain(source(CBOE.format(date=line, spot="5078.65")))
    assert (str(chain.date), chain.spot, chain.american) == (date, 5078.65, False)
    assert chain.frame[["call_put", "bid", "ask", "line"]].to_numpy().tolist() == [
        ["call", 1.5, 2, 5],
        ["put", 3, 4.5, 5],
    ]


@pytest.mark.parametrize(
    ("content", "years", "kinds"),
    [
        ("DATE,DGS3MO,DGS10\n2024-01-02,5.46,3.95\n2024-01-03,.,.", [0.25, 10], "par"),
        (
            "KEY,FREQ,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE\nYC.B.SR_3M,B,SR_3M,2024-01-02,"
            "5.46\nYC.B.SR_1Y6M,B,SR_1Y6M,2024-01-02,3.95",
            [0.25, 1.5],
            "zero",
        ),
        (
            '"DATE","TIME PERIOD","3-month, spot (YC.B.SR_3M)","10-year, spot (YC.B.SR_10Y)"'
            '\n"2024-01-02","02 Jan 2024","5.46","3.95"',
            [0.25, 10],
            "zero",
        ),
        ("Zero curve\ndate,0.5,30\n2024-01-02,5.46,3.95", [0.5, 30], "zero"),
        ("Plazo (días);Tasa par\n73;5,46\n365;3,95", [0.2, 1], "par"),
    ],
)
def test_other_files_of_the_same_kinds(content, years, kinds):
    frame = io.read_yields(source(content)).frame
    assert_allclose([frame.years, frame.rate], [years, [0.0546, 0.0395]])
    assert set(frame.kind) == {kinds}


def test_money_market_rates_become_zero_rates():
    curve = io.read_yields(source("observation_date,DTB4WK\n2024-01-02,5.28")).curve()
    assert_allclose(np.exp(-curve.rates * curve.maturities), 1 - 0.0528 * 28 / 360)
    curve = io.read_yields(source("days,rate\n91,7.11")).curve(kind="simple")
    assert_allclose(np.exp(curve.rates * curve.maturities), 1 + 0.0711 * 91 / 360)


def test_histories_of_several_assets():
    for content in (
        "Price,Close,Close,High,High\nTicker,A,B,A,B\nDate,,,,\n2024-01-03,11,21,99,99\n2024-01-02,"
        "10,20,99,99",
        "date,A,B\n2024-01-02,10,20\n2024-01-03,11,21\n2024-01-04,null,",
        "date,ticker,close\n2024-01-02,B,20\n2024-01-03,B,21\n2024-01-02,A,10\n2024-01-03,A,11",
    ):
        assert io.read(source(content)).frame[["name", "price"]].to_numpy().tolist() == [
            ["A", 10],
            ["A", 11],
            ["B", 20],
            ["B", 21],
        ]


def test_the_latest_trade_dates_a_chain_in_new_york_time():
    content = (
        "Exported 2024-04-01\nlastTradeDate,strike,days,vol\n2024-03-06 01:30:00+05:30,100,30,0.2"
    )
    assert str(io.read_chain(source(content)).date) == "2024-03-05"


def test_calls_and_puts_side_by_side():
    chain = io.read_chain(
        source("Spot: 101.5\nT,Strike,Call Bid,Call Ask,Put Bid,Put Ask\n0.5,100,5,6,3,4")
    )
    assert (chain.spot, chain.frame.bid.tolist(), chain.frame.call_put.tolist()) == (
        101.5,
        [5, 3],
        ["call", "put"],
    )
