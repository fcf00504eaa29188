"""Fits of cubes and of caplet surfaces."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql  # noqa: N813
from numpy.testing import assert_allclose

import calibration
import jaxfin as jf
from jaxfin import io
from tests import cube_market
from tests.cube_market import CURVE, EXPIRIES, OFFSETS, TENORS, TERMS, TODAY, Theirs, periods
from tests.references import date

QUOTES, PARAMETERS = cube_market.quotes()
TABLE = pd.DataFrame(QUOTES)
pytestmark = pytest.mark.slow


def test_sabrs_own_quotes_come_back_and_swaptions_on_the_nodes_are_priced_at_them():
    fit = calibration.fit_cube(QUOTES, CURVE)
    assert fit.converged
    assert fit.warnings == ()
    assert_allclose([fit.model.rho, fit.model.nu], PARAMETERS, atol=2e-4)
    assert fit.rmse < 1e-9
    assert_allclose(fit.with_quotes(2 * QUOTES["vol"]).model.vols, 2 * fit.model.vols, 1e-14)
    dated = calibration.fit_cube(QUOTES, CURVE, TODAY, TERMS).model
    options = jf.at_the_money(calibration.quoted_swaptions(QUOTES, TODAY, TERMS), CURVE)
    options = options.replace(swap=options.swap.replace(rate=options.swap.rate + QUOTES["offset"]))
    vols = jf.implied_rate_vol(options, jf.price(options, dated), CURVE, normal=True)
    assert_allclose(vols, QUOTES["vol"], atol=1e-8)
    assert_allclose(vols[4::9], QUOTES["vol"][4::9], rtol=1e-12)


@pytest.mark.parametrize(("shift", "beta"), [(None, 0.0), (0.02, 0.5)])
def test_the_cube_is_quantlibs_on_its_nodes_and_near_it_between_them(shift, beta):
    theirs, table, settings = Theirs(), dict(QUOTES), {}
    if shift:
        settings = {"lognormal": True, "shift": shift}
        options = calibration.quoted_swaptions(QUOTES, TODAY, TERMS)
        rows = zip(
            np.asarray(jf.par_quote(options.swap, CURVE)), options.expiry, TABLE.offset, strict=True
        )
        table["vol"] = [
            ql.shiftedSabrVolatility(f + x, f, t, 0.04, beta, 0.3, -0.2, shift) for f, t, x in rows
        ]
    ours, cube = (
        calibration.fit_cube(table, CURVE, TODAY, TERMS, **settings).model,
        theirs.cube(table, shift, beta),
    )
    on_node = 1e-5 if shift else 2e-3  # Its normal vol is written in logs, even at a beta of 0.
    for expiry, tenor, gap in [("1Y", 10, on_node), ("5Y", 2, on_node), ("3Y", 7, 1e-2)]:
        option = jf.Swaption.from_tenors(
            TODAY, expiry, f"{tenor}Y", np.array([0.025, 0.04, 0.06]), TERMS
        )
        found = jf.implied_rate_vol(
            option, jf.price(option, ours), CURVE, normal=not shift, shift=shift or 0
        )
        expected = [
            cube.volatility(cube.optionDateFromTenor(ql.Period(expiry)), *periods([tenor]), k)
            for k in option.swap.rate
        ]
        assert_allclose(found, expected, gap)


def test_a_bare_matrix_is_quantlibs_with_no_smile():
    atm = TABLE[TABLE.offset == 0].drop(columns="offset")
    cube = calibration.fit_cube(atm, CURVE, TODAY, TERMS).model
    ql.Settings.instance().evaluationDate = date(TODAY)
    vols, grids = atm.vol.to_numpy().reshape(5, 4).tolist(), (periods(EXPIRIES), periods(TENORS))
    matrix = ql.SwaptionVolatilityMatrix(
        cube_market.BONDS,
        cube_market.ROLL,
        *grids,
        ql.Matrix(vols),
        ql.Actual365Fixed(),
        True,
        ql.Normal,
    )
    points = [(0.1, 0.5), (0.7, 3), (3.3, 7.5), (20, 30)]
    expected = [matrix.volatility(t, float(tenor), 0.03, True) for t, tenor in points]
    assert_allclose(cube.quoted_vol(*np.transpose(points), 0.02), expected, 1e-12)


def test_holes_are_filled_from_their_neighbours_and_slips_are_flagged():
    def node(expiry, tenor):
        return (TABLE.expiry == expiry) & (TABLE.tenor == tenor)

    table = TABLE.assign(vol=TABLE.vol + 5e-4 * (node(5, 5) & (TABLE.offset == 0.005)))
    table.loc[node(1, 5) & (table.offset == 0), "vol"] *= 1.1
    gone = (
        node(2, 2)
        | (node(10, 1) & (table.offset == 0))
        | (node(0.5, 2) & (table.offset.abs() != 0.02) & (table.offset != 0))
    )
    gone |= node(0.5, 2) & (table.offset < 0)
    fit = calibration.fit_cube(table[~gone], CURVE)
    cube, labels = fit.model, fit.quotes["label"]
    assert set(labels[fit.quotes["is_suspect"]]) == {"5Y into 5Y +50bp", "1Y into 5Y"}
    assert list(labels[~fit.quotes["is_used"]]) == ["6M into 2Y +200bp"]
    assert "could not be used" in fit.warnings[1]
    assert np.isnan(fit.errors[2, 1])
    assert_allclose(cube.vols[2, 1], (3 * cube.vols[2, 0] + cube.vols[2, 2]) / 4, 1e-12)
    assert_allclose(cube.vols[4, 0], TABLE.vol[node(10, 1) & (TABLE.offset == 0)], 1e-6)
    assert_allclose(cube.nu[0, 1], PARAMETERS[1, 0, 1], 1e-3)


def test_negative_rates_and_strikes_in_place_of_offsets():
    by_offset = calibration.fit_cube(QUOTES, -0.005)
    table = {x: by_offset.quotes[x] for x in ("expiry", "tenor", "strike", "vol")}
    assert table["strike"].min() < -0.02
    assert_allclose(calibration.fit_cube(table, -0.005).model.vols, by_offset.model.vols, 1e-6)
    with pytest.raises(ValueError, match=r"-200bp has a rate of -2.*raise the shift"):
        calibration.fit_cube(QUOTES, -0.005, beta=0.5, shift=0.02)


def test_arbitrage_is_reported_and_sabrs_own_law_has_none():
    steep = jf.SwaptionCube(0.04, [20], [10], [[0.008]], 0.75, 0.6)
    quotes = {
        "expiry": 20,
        "tenor": 10,
        "offset": OFFSETS,
        "vol": steep.quoted_vol(20, 10, OFFSETS),
    }
    assert "is arbitrage" in calibration.fit_cube(quotes, 0.04).warnings[-1]
    assert jf.find_arbitrage(steep.replace(arbitrage_free=True)).is_free
    fit = calibration.fit_cube(QUOTES, CURVE, arbitrage_free=True)
    assert (fit.converged, fit.arbitrage.any()) == (True, False)
    assert fit.rmse < 1e-5


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"offset": [0, 0, 0.01]}, "two quotes for 1Y into 10Y"),
        ({"offset": [-100, 0, 100]}, "offset must be decimals"),
        ({"vol": [86, 82, 93]}, "0.008 for 80 bp"),
        ({"vol": [0.008, -0.001, 0.009]}, "vol must be above 0"),
        ({"strike": 0.04}, "an offset or a strike"),
        ({"vol": [0.008, np.nan, 0.009]}, "no node has a quote at the money"),
    ],
)
def test_bad_quotes_are_refused(changes, cause):
    quotes = {"expiry": 1, "tenor": 10, "offset": [-0.01, 0, 0.01], "vol": 0.008}
    with pytest.raises(ValueError, match=cause):
        calibration.fit_cube(quotes | changes, 0.04)


def flat_vols(maturities, strikes):
    t, k = (x.ravel() for x in np.meshgrid(maturities, strikes, indexing="ij"))
    return {"maturity": t, "strike": k, "vol": 0.0085 + 4e-4 * np.log(t) + 0.8 * (k - 0.035) ** 2}


def test_stripped_caplets_are_quantlibs():
    """It first interpolates flat vols to every caplet's maturity, so each is quoted here."""
    theirs, maturities, strikes = Theirs(), np.arange(2, 11), [0.02, 0.035, 0.05, 0.06]
    quotes, terms = flat_vols(maturities, strikes), cube_market.term_convention(1)
    fit = calibration.strip_caplets(quotes, CURVE, TODAY, terms)
    vols = ql.Matrix(quotes["vol"].reshape(-1, 4).tolist())
    days = 0, cube_market.BONDS, cube_market.ROLL
    surface = ql.CapFloorTermVolSurface(*days, periods(maturities), strikes, vols)
    stripper = ql.OptionletStripper1(
        surface, theirs.index, 0.04, 1e-12, 100, theirs.curve, ql.Normal
    )
    assert_allclose(fit.model.expiries, stripper.optionletFixingTimes(), 1e-12)
    assert_allclose(fit.model.vols, [stripper.optionletVolatilities(n) for n in range(9)], 1e-7)


@pytest.mark.parametrize("lognormal", [False, True])
def test_overnight_caps_with_holes_are_repriced_and_quotes_at_the_money_are_compared(lognormal):
    table = pd.DataFrame(flat_vols([1, 2, 3, 5, 10], [-0.005, 0.02, 0.035, 0.05])).drop([5, 19])
    table = pd.concat([table, pd.DataFrame({"maturity": [5], "vol": [0.00914]})])
    table["vol"] *= 15 if lognormal else 1
    fit = calibration.strip_caplets(table, CURVE, TODAY, "sofr", lognormal=lognormal, shift=0.03)
    assert_allclose(fit.residuals[:-1], 0, atol=1e-10)
    assert 0 < abs(fit.residuals[-1]) < 0.01 * table.vol.iloc[-1]
    assert "1 quotes could not be used, and are only compared: 5Y cap ATM" in fit.warnings
    vols = fit.model.vols
    assert_allclose([vols[1, 1], vols[4, 3]], [vols[2, 1], vols[3, 3]])
    cap = jf.Cap(0.05, jf.Periods.from_dates(TODAY, "2026-03-20", "2031-03-20", "sofr"))
    flat = table.vol[15]
    quoting = jf.BlackRates(CURVE, flat, 0.03) if lognormal else jf.BachelierRates(CURVE, flat)
    assert_allclose(jf.price(cap, fit.model), jf.price(cap, quoting), 1e-10)


def test_a_cap_that_no_caplet_vol_can_give_is_named():
    with pytest.raises(ValueError, match="gives the 6Y cap ATM its quote"):
        calibration.strip_caplets({"maturity": [5, 6], "vol": [0.01, 0.004]}, CURVE, TODAY, "sofr")


def test_the_real_cube_gives_its_quotes_and_bloombergs_prices(data):
    folder = data / "sofr_cube_2026-03-18"
    swaps = pd.read_csv(folder / "discount_curve.csv")
    curve = calibration.bootstrap(
        jf.Swap.from_tenors(TODAY, swaps.term, swaps.market_rate / 100, "sofr")
    ).model
    quotes = io.read_swaption_cube(sorted(folder.glob("vcub*"))).frame
    fit = calibration.fit_cube(quotes, curve, TODAY, "sofr")
    assert np.median(fit.errors) < 0.4e-4
    assert abs(fit.residuals[fit.quotes["label"] == "1Y into 10Y +200bp"]) < 1e-4
    assert "20Y into 5Y +25bp" in fit.quotes["label"][fit.quotes["is_suspect"]]
    theirs, terms = pd.read_csv(folder / "swpm_benchmarks.csv"), ("2032-03-22", 0.03575639, "sofr")
    for kind, day, rows in [(jf.BermudanSwaption, "22", [0, 1]), (jf.Swaption, "18", [2, 3])]:
        option = kind.from_dates(TODAY, f"2027-03-{day}", *terms, is_payer=[True, False])
        found = jf.greeks(option, fit.model, names="vega")
        assert_allclose(1e7 * found.price, theirs.npv_usd[rows], 0.003)
        assert_allclose(1e3 * found.vega, theirs.vega_1bp_usd[rows], 0.02)
    others = jf.Swaption.from_tenors(TODAY, ["1Y", "2Y", "4Y"], ["4Y", "3Y", "1Y"], *terms[1:])
    assert_allclose(1e7 * jf.price(others, fit.model), theirs.npv_usd[4:], 0.015)
