"""Quote risk, scenarios, VaR and the report, from files."""

import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxfin as jf

slow = pytest.mark.slow
SAVE = ["--date", "2026-03-18", "--save", "m.json", "--json"]
TENORS, RATES = (
    ["6M", "1Y", "2Y", "5Y", "10Y", "30Y"],
    np.array([0.037, 0.036, 0.035, 0.036, 0.0385, 0.041]),
)
SHARES = "id,type,underlying,quantity,desk\na,stock,MSFT,100,x\nb,stock,GSPC,-2,y\n"
HAND = {
    "date": "2019-12-31",
    "models": {"MSFT": {"spot": 150, "vol": 0.25, "rate": 0.02}, "GSPC": {"spot": 3200}},
}


def value(jaxfin, *flags):
    return jaxfin("value", "b.csv", "--market", "m.json", "--greeks", "none", "--json", *flags).json


def check_against_refits(jaxfin, fit_all, levels, sizes, error=1e-5):
    """`fit_all(levels)` saves the market; each of the levels is the quotes of one name and kind."""
    fit_all(levels)
    risk, random = (
        pd.DataFrame(value(jaxfin, "--quote-risk")["quote_risk"]),
        np.random.default_rng(0),
    )
    for key, size in zip(levels, sizes, strict=True):
        own, step = (
            risk[(risk.underlying == key[0]) & (risk.kind == key[1])],
            size * random.uniform(0, 1, np.shape(levels[key])),
        )
        assert_allclose(own.quote, np.ravel(levels[key]))
        values = []
        for sign in (1, -1):
            fit_all(levels | {key: levels[key] + sign * step})
            values.append(value(jaxfin)["total"]["value"])
        assert_allclose(
            own.sensitivity @ np.ravel(step),
            (values[0] - values[1]) / 2,
            rtol=error,
            err_msg=str(key),
        )
    fit_all(levels)
    return risk


def swaps(rates, path):
    pd.DataFrame({"type": "swap", "tenor": TENORS, "rate": rates}).to_csv(path, index=False)
    return path


@slow
def test_quote_risk_through_a_chain_of_three_fits_matches_bump_and_refit(jaxfin):
    Path("b.csv").write_text(
        "type,underlying,quantity,start,expiry,maturity,rate,convention,pay_receive\n"
        "swaption,HW,1e6,,2029-03-19,2036-03-21,0.04,euribor6m,pay\n"
        "swap,6M,2e6,2026-06-17,,2033-06-17,0.03,euribor6m,receive\n"
    )
    levels = {
        ("OIS", "swap_rate"): RATES - 0.003,
        ("6M", "swap_rate"): RATES,
        ("HW", "normal_vol"): np.array([[0.009, 0.0082], [0.0086, 0.0075]]),
    }

    def fit_all(x):
        ois, term, vols = x.values()
        assert jaxfin(
            "fit-curve",
            swaps(ois, "o.csv"),
            *["--model", "bootstrap", "--convention", "estr", "--name", "OIS"],
            *SAVE,
        ).json
        assert jaxfin(
            "fit-curve",
            swaps(term, "t.csv"),
            *[
                "--model",
                "bootstrap",
                "--convention",
                "euribor6m",
                "--discounting",
                "OIS",
                "--name",
                "6M",
            ],
            *SAVE,
        ).json
        pd.DataFrame(vols, pd.Index(["1Y", "5Y"], name="expiry"), ["2Y", "10Y"]).to_csv("v.csv")
        assert jaxfin("fit-rates", "v.csv", *["--curve", "6M", "--name", "HW"], *SAVE).json[
            "converged"
        ]

    risk = check_against_refits(jaxfin, fit_all, levels, [1e-5] * 3, 1e-4)
    assert len(risk) == 16

    # Multiples of its own positions hedge it exactly.
    Path("h.csv").write_text(Path("b.csv").read_text().replace("1e6", "4e6").replace("2e6", "-1e6"))
    hedges = value(jaxfin, "--hedge", "h.csv")["hedges"]
    assert_allclose([x["quantity"] for x in hedges["positions"]], [-1e6, -2e6], rtol=1e-8)
    assert hedges["remaining"] < 1e-9
    assert jaxfin(
        "fit-curve",
        swaps(RATES - 0.01, "o.csv"),
        *["--model", "bootstrap", "--convention", "estr", "--name", "OIS"],
        *SAVE,
    ).json
    assert "Fit it again" in jaxfin("value", "b.csv", "--market", "m.json", "--quote-risk").mistake


@slow
@pytest.mark.parametrize(
    "flags",
    [
        "--model nelson-siegel",
        "--model spline",
        "--model merton",
        "--model chebyshev --degree 2 --convention sofr",
    ],
)
def test_quote_risk_of_each_kind_of_curve_matches_bump_and_refit(jaxfin, flags):
    Path("b.csv").write_text("type,underlying,quantity,maturity\nzero_bond,curve,1e6,2033-06-17\n")

    def fit_all(levels):
        (rates,) = levels.values()
        pd.DataFrame({"tenor": TENORS, "par_yield": rates}).to_csv("y.csv", index=False)
        assert jaxfin(
            "fit-curve",
            swaps(rates, "y.csv") if "sofr" in flags else "y.csv",
            *flags.split(),
            *SAVE,
        ).json["converged"]

    check_against_refits(
        jaxfin,
        fit_all,
        {("curve", "swap_rate" if "sofr" in flags else "par_yield"): RATES},
        [2e-6],
        1e-4,
    )


@slow
@pytest.mark.parametrize("flags", ["--model heston --robust 0.002 --fix kappa=2", "--model svi"])
def test_quote_risk_to_a_chain_matches_bump_and_refit(jaxfin, flags):
    Path("b.csv").write_text(
        "type,underlying,quantity,strike,expiry,call_put\neuropean,X,100,93,2026-11-20,put\n"
    )
    strikes, years = (
        x.ravel() for x in np.meshgrid([80, 85, 90, 95, 100, 105, 110, 120], [0.5, 1.0])
    )
    options, true = (
        jf.European(strikes, years, True),
        jf.Heston(100, 0.05, 2, 0.06, 0.7, -0.5, 0.02),
    )
    vols = np.array(
        jf.implied_vol(options, jf.price(options, true), spot=100, rate=0.02)
    ) + np.random.default_rng(3).normal(0, 3e-4, 16)

    def fit_all(levels):
        vols, spot = levels.values()
        pd.DataFrame({"years": years, "strike": strikes, "vol": vols}).to_csv("c.csv", index=False)
        assert jaxfin(
            "fit-vol",
            "c.csv",
            "--spot",
            repr(float(spot)),
            *f"--rate 0.02 --name X --min-delta 0 {flags}".split(),
            *SAVE,
        ).json["converged"]

    check_against_refits(
        jaxfin, fit_all, {("X", "vol"): vols, ("X", "spot"): np.float64(100)}, [2e-5, 1e-2], 2e-3
    )


def test_var_from_the_yahoo_files_is_that_of_their_returns(jaxfin, data):
    Path("b.csv").write_text(SHARES)
    Path("m.json").write_text(json.dumps(HAND))
    files = [data / f"yahoo_{name}_1999-2019.csv" for name in ("msft", "gspc")]
    found = jaxfin(
        "var",
        "b.csv",
        "--market",
        "m.json",
        "--history",
        *files,
        "--by",
        "desk",
        "--output",
        "o.csv",
        "--json",
    ).json
    prices = pd.concat(
        [pd.read_csv(file, index_col="Date")["Adj Close"] for file in files], axis=1, join="inner"
    )
    losses = -prices.pct_change().dropna().to_numpy() @ [15_000, -6400]
    assert_allclose(found["var"], np.quantile(losses, 0.99, method="inverted_cdf"))
    assert_allclose(
        found["expected_shortfall"],
        found["var"] + np.maximum(losses - found["var"], 0).mean() / 0.01,
    )
    assert_allclose(sum(x["var"] for x in found["by_group"].values()), found["var"])
    assert_allclose(pd.read_csv("o.csv").pnl, -losses, atol=1e-9)
    spy = data / "yahoo_spy_2016-2020_ddmmyyyy.csv"
    assert (
        "pass NAME=yahoo_spy"
        in jaxfin("var", "b.csv", "--market", "m.json", "--history", spy).mistake
    )
    assert (
        "no history of MSFT"
        in jaxfin("var", "b.csv", "--market", "m.json", "--history", f"GSPC={spy}").mistake
    )
    printed = jaxfin(
        "var", "b.csv", "--market", "m.json", "--history", f"GSPC={spy}", "--hold", "MSFT"
    ).out
    assert "held still, for want of a history: MSFT spot" in printed
    assert "days after the valuation date were left out" in printed


def test_stress_from_flags_and_a_file_and_a_profit_explained(jaxfin):
    Path("b.csv").write_text(SHARES)
    Path("m.json").write_text(json.dumps(HAND))
    Path("s.csv").write_text("scenario;underlying;spot\nladder;MSFT;-10,5%\n")
    run = "stress", "b.csv", "--market", "m.json"
    found = jaxfin(
        *run, *["--scenarios", "s.csv", "--spots", "-10%,0.2", "--output", "o.csv", "--json"]
    ).json
    assert_allclose(found["scenarios"][0]["pnl"], -1575)
    assert_allclose(found["ladder"]["pnl"], [[-860], [1720]])
    assert_allclose(pd.read_csv("o.csv")["pnl: GSPC"], [0, 640, -1280])
    assert "takes decimals or percentages" in jaxfin(*run, "--spots", "-10,10").mistake
    assert "no column 'trader'" in jaxfin(*run, "--by", "trader").mistake
    Path("n.json").write_text(json.dumps(HAND).replace("150", "151"))
    total = jaxfin(*run, "--explain", "n.json", "--json").json["total"]
    assert_allclose([total["pnl"], total["delta"], total["unexplained"]], [100, 100, 0], atol=1e-9)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@slow
def test_the_report_is_whole_loads_nothing_and_escapes_what_users_wrote(jaxfin):
    odd = "<script>alert(1)</script>"
    rows = [
        [odd, "stock", "A&B<i>", 10, '"><img src=x onerror=alert(1)>'],
        [f"{odd}2", "<b>rainbow", "A&B<i>", 1, "y"],
    ]
    pd.DataFrame(rows, columns=["id", "type", "underlying", "quantity", "<desk>"]).to_csv(
        "b.csv", index=False
    )
    Path("m.json").write_text(
        json.dumps({"date": "2019-12-31", "models": {"A&B<i>": {"spot": 150}}})
    )
    prices = 100 + np.random.default_rng(0).normal(0, 1, 300).cumsum()
    pd.DataFrame({"date": pd.bdate_range(end="2019-12-31", periods=300), "A&B<i>": prices}).to_csv(
        "h.csv", index=False
    )
    found = jaxfin(
        "var",
        *[
            "b.csv",
            "--market",
            "m.json",
            "--history",
            "h.csv",
            "--by",
            "<desk>",
            "--skip-failed",
            "--report",
            "r.html",
            "--json",
        ],
    ).json
    page = Page(Path("r.html").read_text("utf-8"))
    assert not page.tags & {"script", "b", "i", "desk", "link", "iframe"}
    assert [x[:19] for name, x in page.attributes if name in ("src", "href", "onerror")] == [
        "data:image/svg+xml;"
    ]
    headings = [
        "Positions that failed",
        "Value and Greeks",
        "Profit and loss",
        "Scenarios",
        "Risk to quotes",
        "their fits",
    ]
    for text in [
        odd,
        rows[0][-1],
        "got <b>rainbow",
        f"{found['var']:,.2f}",
        "1 of 2 positions are NOT",
        *headings,
    ]:
        assert text in page.text
