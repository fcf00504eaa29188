import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import calibration
import jaxfin as jf
from jaxfin import io

YEARS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
TRUE = jf.Svensson(0.04, -0.05, -0.02, 0.03, 1.3, 9.0)
BONDS = jf.CouponBond(YEARS + 0.1, np.linspace(0, 0.08, 11))


@pytest.mark.parametrize(
    "quotes",
    [
        lambda: {"maturities": YEARS, "zero_rates": TRUE.zero_rate(YEARS)},
        lambda: {"maturities": YEARS, "par_yields": jf.par_yield(TRUE, YEARS, 1), "frequency": 1},
        lambda: {"maturities": BONDS, "prices": jf.price(BONDS, TRUE)},
    ],
    ids=["zero_rates", "par_yields", "prices"],
)
@pytest.mark.slow
def test_svensson_is_recovered_from_each_kind_of_quote(quotes):
    fit = calibration.fit_curve(jf.Svensson, **quotes())
    assert fit.converged
    assert fit.rmse < 1e-8
    assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(TRUE), rtol=1e-4)


def test_a_flat_curve_is_the_weighted_mean():
    assert_allclose(
        calibration.fit_curve(jf.FlatCurve, [1, 2], [0.01, 0.04], weights=[2, 1]).model.rate, 0.02
    )


def test_a_history_has_a_curve_a_day_and_survives_missing_quotes():
    curves = jf.NelsonSiegel([0.04, 0.02, 0.03], -0.03, 0.01, [0.5, 4, 2])
    rates = np.array(curves[:, None].zero_rate(YEARS))
    rates[1, ::3] = rates[2, 3:] = np.nan
    fit = calibration.fit_curve(jf.NelsonSiegel, YEARS, rates)
    assert fit.converged.tolist() == [True, True, False]
    assert_allclose(fit.model.tau, [0.5, 4, np.nan], rtol=1e-5)
    assert np.isnan(fit.residuals).sum(1).tolist() == [0, 4, 11]
    assert np.isnan([fit.rmse[2], fit.model[2].discount(1)]).all()


@pytest.mark.slow
def test_every_ecb_day_is_fitted_within_a_tenth_of_a_basis_point(data):
    history = io.read_yields(data / "ecb_aaa_spot_curves_2019-2021_negative.csv").curves()
    fit = calibration.fit_curve(jf.Svensson, history.maturities, history.rates)
    assert fit.rmse.shape == (765,)
    assert fit.converged.all()
    assert fit.rmse.max() < 1e-5
    assert_allclose(
        fit.model[:, None].zero_rate(history.maturities) - history.rates, fit.residuals, atol=1e-14
    )


@pytest.mark.slow
def test_no_local_search_from_many_starts_beats_the_treasury_fits(data):
    _, years, quotes, _ = io.read_yields(data / "ust_par_yields_2023.csv").curves()
    quotes, random = quotes[::20], np.random.default_rng(5)
    fit = calibration.fit_curve(jf.Svensson, years, par_yields=quotes)
    errors = jax.jit(lambda x, day: jf.par_yield(jf.Svensson(*x), years) - day)
    slopes, bounds = jax.jit(jax.jacfwd(errors)), ([-1] * 4 + [0.05] * 2, [1] * 4 + [50] * 2)
    for day, ours in zip(quotes, fit.rmse, strict=True):
        starts = [[0.04, 0, 0, 0, *np.exp(random.uniform(-2.5, 3.5, 2))] for _ in range(30)]
        best = min(
            least_squares(errors, x, slopes, bounds, x_scale="jac", gtol=1e-14, args=[day]).cost
            for x in starts
        )
        assert ours <= np.sqrt(2 * best / len(years)) * (1 + 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ([1, 2, 5, 10, 25], [0.0039, 0.0061, 0.0166, 0.0258, 0.0332]),
            "6 free parameters but there are only 5 quotes",
        ),
        (([1, 1, 2, 2, 5, 5], [0.01] * 6), "only 3 quotes"),
        ((YEARS, np.full(11, 4.2)), "zero_rates must be decimals"),
        ((YEARS, np.zeros(10)), "there are 11 maturities"),
        ((-YEARS, np.zeros(11)), "maturities must be"),
        ((BONDS, np.zeros(11)), "bonds are quoted by prices="),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        calibration.fit_curve(jf.Svensson, *arguments)


def test_prices_per_hundred_are_refused():
    with pytest.raises(ValueError, match=r"0\.98, not 98"):
        calibration.fit_curve(jf.Svensson, BONDS, prices=100 * jf.price(BONDS, TRUE))
