"""Exposures against strips of options, closed forms, bumps and ORE. All markets are synthetic."""

import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

import jaxfin as jf
from benchmarks.ore_exposure import terms
from jaxfin.core.paths import flat, unflat
from jaxfin.dates.days import DAY, years_between
from jaxfin.portfolio import Book, Market, revalue
from jaxfin.risk import Agreement, exposure

slow = pytest.mark.slow
TODAY = np.datetime64("2026-03-18")
ESTR, SOFR = jf.FlatCurve(0.025), jf.FlatCurve(0.038)
EUR6M = jf.DualCurve(ESTR, jf.FlatCurve(0.028))
MODELS = {
    "ESTR": ESTR,
    "EUR6M": EUR6M,
    "SOFR": SOFR,
    "EURVOL": jf.HullWhite(EUR6M, 0.03, 0.008),
    "USDVOL": jf.HullWhite(SOFR, 0.05, 0.01),
    "USDEUR": jf.BlackScholes(0.87, 0.1, ESTR, SOFR),
    "ABC": jf.BlackScholes(100, 0.25, ESTR, 0.02),
    "Bank": jf.SurvivalCurve(0.02, 0.4, ESTR),
    "Us": jf.SurvivalCurve(0.01, 0.4, ESTR),
}
RHOS = {("ESTR", "SOFR"): 0.4, ("EURVOL", "USDEUR"): -0.2, ("USDVOL", "USDEUR"): 0.3}
MARKET = Market(
    TODAY, MODELS, currencies={"ESTR": "EUR", "SOFR": "USD"}, currency="EUR", correlations=RHOS
)
CERTAIN = {"ESTR": None, "SOFR": None}
PAYER = {"type": "swap", "underlying": "EUR6M", "quantity": 1e7, "convention": "euribor6m"}
PAYER |= {"start": "2026-03-20", "maturity": "2036-03-20", "rate": 0.0285, "pay_receive": "pay"}
RECEIVER = PAYER | {"quantity": 4e6, "maturity": "2031-03-20", "rate": 0.027}
RECEIVER |= {"pay_receive": "receive"}
BERMUDAN = PAYER | {"type": "bermudan_swaption", "underlying": "EURVOL", "start": "2028-03-20"}
FORWARD = {"type": "forward", "underlying": "USDEUR", "quantity": 1e6, "strike": 0.82}
FORWARD |= {"expiry": "2031-03-18"}
CURRENCY_SWAP = {"type": "floating_currency_swap", "underlying": "USDEUR", "quantity": 8.7e6}
CURRENCY_SWAP |= {"start": "2026-03-20", "maturity": "2031-03-20", "foreign_notional": 1e7}
CURRENCY_SWAP |= {"convention": "estr", "foreign_convention": "sofr"}


def book(*trades, **labels):
    names = dict.fromkeys(name for x in trades for name in x)
    columns = {name: [x.get(name) for x in trades] for name in names}
    return Book(columns, labels={"counterparty": "Bank"} | labels)


def with_models(market=MARKET, **models):
    return market.with_models(models)


def profile(result, name="Bank"):
    return {key: x[1:] for key, x in result.netting_sets[name].profile.items()}


def assert_within(found, name, expected, errors=3.5, slack=0.0):
    misses = np.abs(found[name] - expected) - slack * np.abs(expected).max()
    assert (misses <= errors * found[f"{name}_error"]).all(), (found[name], expected)


@slow
@pytest.mark.parametrize(
    "model",
    [
        jf.PiecewiseHullWhite(EUR6M, 0.03, [1, 4, 9], [0.006, 0.011, 0.008]),
        jf.G2(EUR6M, 0.8, 0.01, 0.04, 0.009, -0.6),
        jf.CIRPlusPlus(EUR6M, 0.02, 0.1, 0.03, 0.06),
    ],
    ids=["one_factor", "two_factors", "square_root"],
)
def test_a_swaps_exposure_is_its_strip_of_swaptions_and_its_value_a_martingale(model):
    resets = jf.dates.CONVENTIONS["euribor6m"].legs("2026-03-20", "2036-03-20")[0].ends[:9]
    result = exposure(book(PAYER), with_models(EURVOL=model), dates=resets, paths=32768)
    payers, receivers = (
        1e7 * np.asarray(jf.price(option, model))
        for x in (True, False)
        for option in [
            jf.Swaption.from_dates(
                TODAY, resets, "2036-03-20", 0.0285, "euribor6m", is_payer=x, start=resets
            )
        ]
    )
    assert_within(profile(result), "discounted_exposure", payers)
    assert_within(profile(result), "discounted_negative_exposure", receivers)
    assert_within(profile(result), "discounted_value", payers - receivers)
    today = revalue(book(PAYER), MARKET, greeks=[]).total["value"]
    assert result.netting_sets["Bank"].value == pytest.approx(today, 1e-9)


@slow
@pytest.mark.parametrize(("curve", "convention"), [("EUR6M", "euribor6m"), ("SOFR", "sofr")])
def test_a_coupon_that_has_been_fixed_is_worth_its_caplet(curve, convention):
    start, end, model = (
        "2028-04-05",
        "2028-10-05",
        MODELS["USDVOL" if curve == "SOFR" else "EURVOL"],
    )
    cap = jf.Cap(0.033, jf.Periods.from_dates(TODAY, start, end, convention, frequency=2))
    swap = PAYER | {"underlying": curve, "convention": convention, "start": start, "maturity": end}
    swap |= {"rate": 0.033, "fixed_day_count": "act/360"}
    code, dates = MARKET.currency_of(curve), ["2027-01-01", "2028-10-04"]
    found = profile(exposure(book(swap), MARKET, dates=dates, paths=65536, currency=code))
    last = {key: x[-1:] for key, x in found.items()}
    # The fixing falls between two steps, which costs it up to 1.5% of its standard deviation.
    assert_within(last, "discounted_exposure", 1e7 * np.asarray(jf.price(cap, model)), slack=0.015)


def black(forward, strike, stdev):
    d = np.log(forward / strike) / stdev + stdev / 2
    return forward * norm.cdf(d) - strike * norm.cdf(d - stdev)


def test_a_currency_forwards_exposure_is_its_strip_of_options():
    result = exposure(book(FORWARD), MARKET, dynamics=CERTAIN, dates=7, paths=16384)
    found, end = profile(result), 1826 / 365
    times, forward = years_between(TODAY, found["date"]), 0.87 * np.exp(-0.013 * end)
    size = 1e6 * np.exp(-0.025 * end)
    assert_within(found, "discounted_exposure", size * black(forward, 0.82, 0.1 * times**0.5))
    assert_within(found, "discounted_value", size * (forward - 0.82))
    high = forward * np.exp(0.1 * times**0.5 * norm.ppf(0.95) - 0.005 * times)
    assert_within(found, "pfe", size * np.exp(0.025 * times) * (high - 0.82))
    own = result.netting_sets["Bank"]
    assert own.effective_epe == pytest.approx(
        times[0] * found["expected_exposure"][0] + (1 - times[0]) * found["expected_exposure"][1]
    )
    assert (own.dva, own.fva) == (0, 0)
    assert "interest rates in USD are taken as certain" in result.notes


@slow
@pytest.mark.parametrize("currency", ["EUR", "USD"])
def test_under_random_rates_the_options_have_the_variance_of_two_bonds_too(currency):
    end = 1826 / 365

    def variance(t):
        bonds = [s * (1 - np.exp(-k * (end - t))) / k for k, s in [(0.03, 0.008), (0.05, 0.01)]]
        vols = np.array([0.1, bonds[0], -bonds[1]])
        return vols @ np.array([[1, -0.2, 0.3], [-0.2, 1, 0.4], [0.3, 0.4, 1]]) @ vols

    def strip(times):
        stdevs = np.sqrt([quad(variance, 0, t)[0] for t in times])
        size = 1e6 * np.exp(-0.025 * end) / (0.87 if currency == "USD" else 1)
        return size * black(0.87 * np.exp(-0.013 * end), 0.82, stdevs)

    both = book(FORWARD, FORWARD | {"type": "european", "call_put": "call"}, netting_set=["F", "C"])
    result = exposure(both, MARKET, dates=7, paths=32768, currency=currency)
    times = years_between(TODAY, profile(result, "F")["date"])
    assert_within(profile(result, "F"), "discounted_exposure", strip(times))
    assert_within(profile(result, "C"), "discounted_value", strip([end]))
    assert result.netting_sets["C"].value == pytest.approx(strip([end])[0], 1e-5)


@slow
def test_a_notional_that_resets_leaves_one_periods_move_and_so_does_an_equity_swap():
    resetting = CURRENCY_SWAP | {"resets_notional": "foreign"}
    shares = {"type": "equity_swap", "underlying": "ABC", "quantity": 1e6, "convention": "estr"}
    shares |= {"start": "2026-03-20", "maturity": "2031-03-20", "frequency": 4}
    trades = book(resetting, shares, netting_set=["FX", "ABC"])
    given = {"dates": ["2028-09-20", "2028-12-19"], "paths": 32768, "uncorrelated": True}
    result, years = exposure(trades, MARKET, dynamics=CERTAIN, **given), 90 / 365
    for name, size, vol in [("FX", 8.7e6, 0.1), ("ABC", 1e6, 0.25)]:
        found = {key: x[-1:] for key, x in profile(result, name).items()}
        expected = size * np.exp(-0.025 * 917 / 365) * black(1, 1, vol * years**0.5)
        assert_within(found, "discounted_exposure", expected, slack=0.005)


@slow
def test_wrong_way_risk_is_that_of_two_gaussian_rates():
    bond = {"type": "zero_bond", "underlying": "ESTR", "quantity": 1e6, "maturity": "2036-03-18"}
    end, hazard = 3653 / 365, jf.HullWhite(0.05, 0.1, 0.01)
    for rho in (-0.8, 0.8):
        market = with_models(Bank=jf.SurvivalCurve(hazard, 0.4, ESTR))
        market = dataclasses.replace(market, correlations={("Bank", "ESTR"): rho})
        total = exposure(book(bond), market, dates=40, paths=32768).total

        def covariance(t, rho=rho):
            return rho * 8e-5 * np.prod([(1 - np.exp(-k * (end - t))) / k for k in (0.03, 0.1)])

        survives = np.exp(-0.05 * end + quad(covariance, 0, end)[0])
        expected = 0.6e6 * np.exp(-0.025 * end) * (1 - survives)
        assert abs(total.cva - expected) < 3.5 * total.cva_error + 5e-4 * expected
        assert abs(expected / (0.6e6 * np.exp(-0.025 * end) * -np.expm1(-0.05 * end)) - 1) > 0.015


ORE = json.loads(Path(__file__).with_name("ore_exposures.json").read_text("utf-8"))["cases"]
CSA = Agreement(terms.THRESHOLD, minimum_transfer=terms.MINIMUM_TRANSFER)
FOREIGN_FIXED = {"convention": "euribor6m", "foreign_rate": 0.04}


@slow
@pytest.mark.parametrize(
    ("case", "trades"),
    [
        ("swap", [PAYER]),
        ("currency_swap", [CURRENCY_SWAP | FOREIGN_FIXED]),
        ("bermudan", [BERMUDAN]),
        ("collateralised_classical", [PAYER, RECEIVER]),
    ],
    ids=["swap", "currency_swap", "bermudan", "collateralised"],
)
def test_profiles_and_cva_are_ores(case, trades):
    theirs, terms = ORE[case], {"Bank": CSA} if len(trades) > 1 else {}
    records = {
        "ESTR": {"index": "estr"},
        "EUR6M": {"index": "euribor6m"},
        "SOFR": {"index": "sofr"},
    }
    market = dataclasses.replace(MARKET, records=records)
    given = {"dates": theirs["dates"], "agreements": terms, "own": "Us", "paths": 32768}
    result = exposure(book(*trades), market, **given)
    ours, found = result.netting_sets["Bank"], profile(result)
    assert ours.value == pytest.approx(theirs["npv"], abs=30)
    for name, key in [("discounted_exposure", "epe"), ("discounted_negative_exposure", "ene")]:
        found[f"{name}_error"] = np.hypot(found[f"{name}_error"], theirs[f"{key}_error"])
        # On this one date ORE's regressions are high: a plain simulation of 400,000 paths, with
        # every coupon valued by formula, has an EPE of 49,852 where ORE has 51,133.
        is_high = bool(terms) & (found["date"] == np.datetime64("2028-05-03"))
        assert_within(found, name, theirs[key] - is_high * (51_133 - 49_852))
    # ORE weighs a default by the exposure at the end of its period.
    times = np.append(0, years_between(TODAY, theirs["default_dates"]))
    by_their_rule = 0.6 * -np.diff(np.exp(-0.02 * times)) @ found["discounted_exposure"]
    assert abs(by_their_rule - theirs["cva"]) < 3 * np.hypot(ours.cva_error, theirs["cva_error"])
    every = ours.profile["discounted_exposure"], ours.profile["discounted_negative_exposure"]
    times = years_between(TODAY, ours.profile["date"])
    for amount, hazard, exposures in zip((ours.cva, ours.dva), (0.02, 0.01), every, strict=True):
        assert amount == pytest.approx(0.6 * np.trapezoid(exposures, -np.exp(-hazard * times)))


def assert_slopes_are_bumps(trades, market, tolerance, share=1e-4, seeds=1, **given):
    """Both are means over so many seeds."""
    runs = [slopes_and_bumps(trades, market, share, seed=n, **given) for n in range(seeds)]
    found, expected = np.mean([x[1:] for x in runs], 0)
    assert_allclose(found, expected, tolerance, tolerance / 10 * np.abs(expected).max())
    return runs[0][0]


def slopes_and_bumps(trades, market, share, **given):
    """Along one seeded direction in each model, and in each correlation."""
    result, random = exposure(trades, market, sensitivities=True, **given), np.random.default_rng(0)
    found, expected = [], []
    for name, slopes in result.sensitivities.items():
        numbers, step = flat(market.models[name]), 0 * flat(slopes)
        for place, x in market.inputs(name, None).items():
            step[place] = share * x.value * random.uniform(0.5, 1)
        moved = (
            market.with_models({name: unflat(market.models[name], numbers + x)})
            for x in (step, -step)
        )
        moved = (dataclasses.replace(x, built_on=market.links) for x in moved)
        up, down = (exposure(trades, x, **given).total.cva for x in moved)
        found.append(flat(slopes) @ step), expected.append((up - down) / 2)
    for pair, slope in result.correlation_sensitivities.items():
        level = market.correlations.get(pair, 0.0)
        moved = (
            dataclasses.replace(market, correlations=market.correlations | {pair: level + x})
            for x in (1e-4, -1e-4)
        )
        up, down = (exposure(trades, x, **given).total.cva for x in moved)
        found.append(1e-4 * slope), expected.append((up - down) / 2)
    return result, found, expected


@slow
def test_sensitivities_are_bumps_with_common_draws_and_shares_add_up():
    market = with_models(
        Bank=jf.SurvivalCurve(jf.CIRPlusPlus(0.02, 0.01, 0.3, 0.02, 0.08), 0.4, ESTR)
    )
    market = dataclasses.replace(market, correlations=RHOS | {("Bank", "USDEUR"): 0.5})
    trades = book(
        PAYER, BERMUDAN, FORWARD, RECEIVER, FORWARD, netting_set=["A", "A", "A", "B", "B"]
    )
    agreements = {"B": Agreement(5e4, 2e5, 1e4, 2e4, 10, "USD")}
    given = {"dates": 7, "paths": 512, "uncorrelated": True, "agreements": agreements}
    result = assert_slopes_are_bumps(trades, market, 5e-3, **given)
    assert result.sensitivities.keys() == MODELS.keys() - {"ABC", "Us"}
    shares = result.by_position["cva"]
    assert_allclose(
        [shares[:3].sum(), shares[3:].sum()], [x.cva for x in result.netting_sets.values()]
    )
    # With no collateral, a share is the slope in the size of its trade.
    more = book(
        PAYER,
        BERMUDAN | {"quantity": 1.0001e7},
        FORWARD,
        RECEIVER,
        FORWARD,
        netting_set=list("AAABB"),
    )
    slope = (exposure(more, market, **given).total.cva - result.total.cva) / 1e-4
    assert shares[1] == pytest.approx(slope, 1e-3)


@slow
def test_collateral_and_funding_on_a_certain_value():
    bond = {"type": "zero_bond", "underlying": "ESTR", "quantity": 100, "maturity": "2027-03-19"}
    agreements = {
        "threshold": Agreement(30),
        "one way": Agreement(np.inf, 0),
        "independent": Agreement(0, independent_amount=10),
        "posted": Agreement(0, np.inf, independent_amount=-10),
    }
    names = [*agreements, "bare", "owed"]
    trades = book(*[bond] * 5, bond | {"quantity": -100}, netting_set=names)
    given = {"dynamics": CERTAIN, "dates": ["1Y"], "paths": 8, "own": "Us", "funding_spread": 0.01}
    sets = exposure(trades, MARKET, agreements=agreements, **given).netting_sets
    value, held = 100 * np.exp(-0.025 * 366 / 365), np.exp(-0.025 * 351 / 365)
    last = [
        [x.profile[f"discounted_{y}exposure"][-1] for y in ("", "negative_")] for x in sets.values()
    ]
    expected = [[30 * held, 0], [value, 0], [0, 10 * held], [10 * held, 0], [value, 0], [0, value]]
    assert_allclose(last, expected, atol=1e-9)
    assert sets["bare"].cva == pytest.approx(0.6 * value * -np.expm1(-0.02))
    assert sets["owed"].dva == pytest.approx(0.6 * value * -np.expm1(-0.01))
    funded = 0.01 * value * (1 + np.exp(-0.03)) / 2
    assert_allclose([sets["bare"].fva, sets["owed"].fva], [funded, -funded])


@slow
def test_an_increment_is_the_change_in_the_whole_and_runs_only_its_own_set():
    given, sets = {"dates": "1Y", "paths": 2048, "own": "Us"}, ["A", "B"]
    before = exposure(book(PAYER, PAYER, netting_set=sets), MARKET, **given)
    after = exposure(book(PAYER, PAYER, RECEIVER, netting_set=[*sets, "B"]), MARKET, **given)
    increment = before.increment(book(RECEIVER, netting_set="B"))
    assert_allclose(increment[:2], np.subtract(after.total, before.total)[:2], 1e-9)
    assert increment.cva < 0 < increment.cva_error < before.total.cva_error / 4
    alone = before.increment(book(FORWARD, netting_set="C"))
    assert (
        abs(alone.cva / exposure(book(FORWARD), MARKET, **given | {"paths": 16384}).total.cva - 1)
        < 0.2
    )
    with pytest.raises(ValueError, match="'B' is a netting set of Bank"):
        before.increment(book(RECEIVER, netting_set="B", counterparty="Us"))


SPLIT = """
from tests.risk.test_exposure import *
result = exposure(book(PAYER), MARKET, dates=7, paths=4096, sensitivities=True)
print(json.dumps([*result.total, *flat(result.sensitivities)]))
"""


@slow
def test_the_numbers_are_the_same_on_several_devices_and_on_a_cluster():
    from distributed import Client, LocalCluster

    def numbers(**options):
        result = exposure(book(PAYER), MARKET, dates=7, paths=4096, sensitivities=True, **options)
        return [*result.total, *flat(result.sensitivities)]

    done = []
    expected = numbers(progress=done.append)
    assert done == [0.25, 0.5, 0.75, 1]
    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(
            n_workers=2, processes=False, protocol="tcp", dashboard_address=None, **local
        ) as cluster,
        Client(cluster) as client,
    ):
        assert_allclose(numbers(scheduler=client), expected, 1e-12)
    flags = os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=3"
    command, root = [sys.executable, "-c", SPLIT], Path(__file__).parents[2]
    out = subprocess.check_output(command, env=os.environ | {"XLA_FLAGS": flags}, cwd=root)
    assert_allclose(json.loads(out), expected, 1e-10)


BARE = with_models(USDEUR=jf.Asset(0.87, ESTR, SOFR))
NO_MODEL = Market(TODAY, {x: MODELS[x] for x in ("ESTR", "EUR6M", "Bank")})
DEFAULT_SWAP = {"type": "cds", "underlying": "Bank", "quantity": 1, "maturity": "2030-06-20"}


@pytest.mark.parametrize(
    ("trades", "market", "given", "message"),
    [
        (Book(PAYER), MARKET, {}, "add a column counterparty"),
        (book(PAYER | {"id": "T1"}, counterparty="Nobody"), MARKET, {}, r"\(T1\).*'Nobody'"),
        (book(PAYER, counterparty="ESTR"), MARKET, {}, "add a survival curve"),
        (book(PAYER, PAYER, counterparty=["Bank", ""]), MARKET, {}, "line 3: it has no counterp"),
        (book(PAYER, PAYER, counterparty=["Bank", "Us"], netting_set="A"), MARKET, {}, "two count"),
        (book(DEFAULT_SWAP), MARKET, {}, "also its issuer"),
        (book(PAYER), NO_MODEL, {}, "line 2.*--dynamics EUR6M=MODEL.*none is built"),
        (book(PAYER), with_models(B=jf.HoLee(ESTR, 0.01)), {}, "--dynamics.*it has B and EURVOL"),
        (book(PAYER), with_models(EURVOL=jf.BlackDermanToy(ESTR, [0.2] * 12)), {}, "a Gaussian or"),
        (book(FORWARD), BARE, {}, "--dynamics USDEUR=none: it has no vol"),
        (book(FORWARD | {"underlying": "ABC"}), MARKET, {}, "correlation of 'ABC' and 'EURVOL'"),
        (book(PAYER), MARKET, {"dynamics": {"ESTER": "EURVOL"}}, "names 'ESTER'"),
        (book(PAYER), MARKET, {"dynamics": {"ESTR": "HW"}}, "it has no 'HW'"),
        (book(PAYER), MARKET, {"agreements": {"Bnak": CSA}}, "agreement for 'Bnak'"),
        (book(PAYER), MARKET, {"own": "Bank"}, "both our own"),
        (book(PAYER), MARKET, {"own": "We"}, "none named 'We'"),
        (book(PAYER), MARKET, {"funding_spread": 50}, "a decimal"),
        (book(PAYER), MARKET, {"quantile": 95}, "such as 0.95"),
        (book(PAYER), MARKET, {"paths": 0}, "at least 8"),
        (book(PAYER), MARKET, {"dates": 0}, "at least 1"),
        (book(PAYER), MARKET, {"dates": "0D"}, "a day apart"),
        (book(PAYER), MARKET, {"dates": "soon"}, "must be a date"),
        (book(PAYER), MARKET, {"dates": [TODAY - DAY]}, "2026-03-18 or later"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_what_cannot_be_simulated_is_an_error_that_names_it(trades, market, given, message):
    with pytest.raises(ValueError, match=message):
        exposure(trades, market, **given)


@slow
def test_the_slope_in_the_intensity_of_jumps_is_that_of_the_options_price():
    call = FORWARD | {"underlying": "ABC", "quantity": 1, "strike": 100, "expiry": "2027-03-18"}
    model = jf.Merton(100, 0.1, 1.0, -0.2, 0.1, ESTR)
    given = {"dynamics": CERTAIN, "dates": 1, "paths": 2**17, "sensitivities": True}
    result = exposure(book(call), with_models(ABC=model), **given)

    def price(intensity):
        return float(
            jf.price(jf.European(100, 364 / 365, True), model.replace(intensity=intensity))
        )

    expected = 0.6 * -np.expm1(-0.02 * 364 / 365) / 2 * (price(1.01) - price(0.99)) / 0.02
    assert result.sensitivities["ABC"].intensity == pytest.approx(expected, 0.05)
