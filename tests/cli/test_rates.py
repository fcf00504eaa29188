from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfin as jf
from jaxfin import io

slow = pytest.mark.slow
MATRIX = "expiry,2Y,5Y,10Y\n6M,90,86,80\n2Y,88,84,79\n5Y,84,81,77\n"
FRED, CETES = "fred_dtb3_2006-2026_blank_missing.csv", "banxico_cetes28_2017-2018_latin1.csv"


@slow
def test_from_sofr_quotes_to_a_book_of_options(jaxfin, data):
    curve = [
        "--model",
        "bootstrap",
        "--convention",
        "sofr",
        "--date",
        "2026-03-18",
        "--name",
        "SOFR",
        "--save",
        "m.json",
    ]
    assert jaxfin("fit-curve", data / "sofr_ois_quotes_2026-03-18.csv", *curve).status == 0
    matrix = data / "sofr_swaption_atm_normal_vols_2026-03-18.csv"
    fit = jaxfin(
        "fit-rates",
        matrix,
        *["--curve", "SOFR", "--save", "m.json", "--plot", "p.png", "--output", "o.csv", "--json"],
    ).json
    assert (fit["model"], fit["converged"], fit["quotes_used"]) == ("hull-white", True, 228)
    assert fit["rmse"] < 2.8e-4
    Path("b.csv").write_text(
        "type,underlying,quantity,expiry,maturity,strike,convention,pay_receive\n"
        "swaption,rates,1000000,2031-03-18,2041-03-20,0.045,sofr,pay\n"
    )
    value = jaxfin("value", "b.csv", "--market", "m.json", "--json").json["total"]["value"]
    option = jf.Swaption.from_tenors("2026-03-18", "5Y", "10Y", 0.045, "sofr")
    quoted = jf.BachelierRates(io.read_market("m.json").models["SOFR"], 0.008242)
    assert_allclose(value, 1e6 * jf.price(option, quoted), rtol=0.01)
    assert Path("p.png").stat().st_size > 10_000


@slow
def test_the_real_histories(jaxfin, data):
    fit = jaxfin("fit-rates", data / FRED, "--json", "--plot", "p.png").json
    assert (fit["model"], fit["converged"], fit["quotes_used"]) == ("vasicek", True, 5004)
    assert_allclose(fit["parameters"]["sigma"], fit["rmse"] * 252**0.5, rtol=0.02)
    message = jaxfin("fit-rates", data / FRED, "--model", "cir").mistake
    assert "square root of the rate" in message
    assert "down to -0.051% (on 2020-03-26)" in message
    shifted = jaxfin(
        "fit-rates",
        data / FRED,
        *["--model", "cir", "--shift", "-0.01", "--method", "gmm", "--json"],
    ).json
    assert shifted["parameters"]["shift"] == -0.01
    fit = jaxfin(
        "fit-rates",
        data / CETES,
        *["--model", "cir", "--premium", "-2", "--save", "m.json", "--json"],
    ).json
    saved, found = io.read_market("m.json").models["rates"], fit["parameters"]
    assert_allclose(saved.kappa, found["kappa"] - 2 * found["sigma"])
    assert fit["date"] == "2018-11-01"


@slow
def test_vasicek_is_fitted_to_treasury_par_yields(jaxfin, data):
    file = data / "ust_par_yields_2023.csv"
    fit = jaxfin(
        "fit-curve", file, *["--model", "vasicek", "--save", "m.json", "--plot", "p.png", "--json"]
    ).json
    rows = {name: np.array([row[name] for row in fit["nodes"]]) for name in ("maturity", "quote")}
    errors = (
        jf.par_yield(io.read_market("m.json").models["curve"], rows["maturity"]) - rows["quote"]
    )
    assert_allclose(fit["rmse"], np.sqrt(np.mean(errors**2)), rtol=1e-9)
    assert fit["rmse"] < 0.002


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (MATRIX, "", "pass --curve"),
        (MATRIX, "--curve 4", "is a decimal (0.04, not 4)"),
        (MATRIX, "--curve SOFR", "is not a file, a number, or a name"),
        (
            MATRIX,
            "--curve 0.04 --model cir",
            "--model for a swaption matrix must be one of hull-white",
        ),
        (MATRIX, "--curve 0.04 --method gmm", "a swaption matrix, which takes no --method"),
        (MATRIX, "--curve 0.04 --convention sofr", "pass --date"),
        (MATRIX, "--curve 0.04 --save m.json", "pass --date"),
        (MATRIX.replace("81", "-81"), "--curve 0.04", "line 4, column '5Y'"),
        (MATRIX + "2Y,1,2,3\n", "--curve 0.04", "repeats an expiry"),
        ("date,1M,3M\n2024-01-02,5.1,5.2\n2024-01-03,5.1,5.3\n", "", "pass --series with one of"),
        ("date,3M\n2024-01-02,5.1\n2024-01-03,5.2\n", "", "at least 8 rates"),
        (
            "date,3M\n2024-01-02,5.1\n2024-01-03,5.2\n",
            "--curve 0.04",
            "a history, which takes no --curve",
        ),
    ],
)
def test_mistakes(jaxfin, text, flags, message):
    assert message in jaxfin("fit-rates", "-", *flags.split(), stdin=text).mistake
