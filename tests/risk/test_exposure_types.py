"""Every type of position along paths: today's value, its drift, and its sensitivities."""

import numpy as np
import pytest

import jaxfin as jf
from jaxfin.market.currencies import pairs
from jaxfin.portfolio import Book, mark, revalue
from jaxfin.risk import exposure
from tests.portfolio import test_structured
from tests.portfolio.test_every_type import ISSUERS, ON_SEVERAL, POSITIONS
from tests.portfolio.test_kinds import book
from tests.risk.test_exposure import assert_slopes_are_bumps, assert_within, profile

pytestmark = pytest.mark.slow
RATES = POSITIONS["cap-USD-0"][1]
CURVE = RATES.models["USD"].curve
TWO_FACTORS = RATES.with_models({"USD": jf.G2(CURVE, 0.8, 0.01, 0.04, 0.009, -0.6)})
SQUARE_ROOT = jf.CIRPlusPlus(0.02, 0.01, 0.3, 0.02, 0.08)
CASES = {x: own for x, own in POSITIONS.items() if "PAIR" not in x and "CUBE" not in x}
CASES |= {
    x.replace("CUBE", "USD"): (line.replace("CUBE", "USD"), RATES)
    for x, (line, _) in POSITIONS.items()
    if "CUBE" in x
}
CASES |= {
    f"{kind}-several": (line, test_structured.MARKET)
    for line, _ in test_structured.POSITIONS
    if (kind := line.partition(",")[0]) in ON_SEVERAL
}
CASES |= {
    f"{x}-two_factors": (POSITIONS[x][0], TWO_FACTORS)
    for x in (
        "cap-USD-0",
        "swaption-USD-3",
        "bermudan_swaption-USD-4",
        "callable_bond-USD-7",
        "caption-USD-14",
    )
}
CASES["cds-random"] = (
    POSITIONS["cds-ACME"][0],
    ISSUERS.with_models({"ACME": jf.SurvivalCurve(SQUARE_ROOT, 0.4, 0.04)}),
)
# These pay nothing before their last date.
PAID_ONCE = """european forward zero_bond bill bond_forward deposit fra digital asset_digital gap
power lookback floating_lookback asian geometric_asian floating_asian floating_geometric_asian
variance_swap zero_bond_option bond_option knock_out_bond zero_coupon_swap fx_forward inflation_swap
cliquet forward_start double_barrier double_touch parisian basket best_of worst_of quanto"""


def prepared(name):
    line, market = CASES[name]
    on, more = line.split(",")[1], {"Bank": jf.SurvivalCurve(0.02, 0.4, 0.03)}
    models = market.models.items()
    dynamics = {x: None for x, own in models if type(own) in (jf.Asset, jf.InflationCurve)}
    dynamics |= {x: None for x, own in models if isinstance(own, jf.Curve)}
    if isinstance(market.models.get(on), jf.Curve | jf.InflationCurve) or name.endswith("desk"):
        more["VOL"] = jf.HullWhite(0.03, 0.05, 0.01)
        dynamics |= {x: "VOL" for x, own in models if isinstance(own, jf.Curve)}
    currency = pairs(market)[on][1] if on in pairs(market) else None
    given = {"dynamics": dynamics, "uncorrelated": True, "currency": currency, "dates": 7}
    trades = Book(book([line]).columns, labels={"counterparty": "Bank"})
    return mark(trades, market), market.with_models(more), given


FEW = [
    "cap-USD-0",
    "cds-ACME",
    "asian-ABC-14",
    "autocallable-several",
    "callable_bond-USD-7-two_factors",
]


@pytest.mark.parametrize("name", FEW)
def test_it_starts_at_its_price_and_does_not_drift(name):
    trades, market, given = prepared(name)
    result = exposure(trades, market, paths=4096, **given)
    price = revalue(trades, market, greeks=[], currency=given["currency"])
    own, is_regressed = result.netting_sets["Bank"], any("regression" in x for x in result.notes)
    slack = 0.01 if is_regressed else 2e-4
    assert own.value == pytest.approx(price.total["value"], slack, 3 * price.standard_errors.sum())
    assert result.by_position["cva"].sum() == pytest.approx(own.cva)
    if name.split("-")[0] in PAID_ONCE.split():
        assert_within(profile(result), "discounted_value", own.value, 4, slack)


@pytest.mark.parametrize("name", [x for x in CASES if x not in FEW])
def test_every_other_type_does_too(name):
    test_it_starts_at_its_price_and_does_not_drift(name)


@pytest.mark.parametrize("name", CASES)
def test_its_sensitivities_are_bumps(name):
    trades, market, given = prepared(name)
    # A regression finds a boundary of exercise only roughly, and a digital's bump must be wide.
    is_early = name.startswith(("american", "bermudan-"))
    share = 0.03 if is_early or name.startswith("digital-") else 1e-4
    tolerance, seeds = (0.4, 4) if is_early else (0.05, 1)
    assert_slopes_are_bumps(trades, market, tolerance, share, seeds, paths=4096, **given)


def test_an_exercise_is_remembered_as_on_a_tree():
    trades, market, given = prepared("american-ABC-1")
    steps = 2184
    up, discount = np.exp(0.25 / steps**0.5), np.exp(-0.04 / steps)
    p = (np.exp(0.03 / steps) - 1 / up) / (up - 1 / up)
    gains = [105 - 100 * up ** np.arange(-n, n + 1, 2) for n in range(steps + 1)]
    values = [np.maximum(gains[-1], 0)]
    for gain in gains[-2::-1]:
        values.insert(
            0, np.maximum(gain, discount * (p * values[0][1:] + (1 - p) * values[0][:-1]))
        )
    chances, held = np.ones(1), []
    for n in range(steps):
        chances = chances * (values[n] > gains[n])
        held.append(1000 * discount**n * chances @ values[n])
        chances = np.convolve(chances, [1 - p, p])
    times = np.arange(0, 365, 52) / 365
    expected = 0.6 * np.trapezoid(
        np.array(held)[np.rint(times * steps).astype(int)], -np.exp(-0.02 * times)
    )
    assert exposure(trades, market, **given).total.cva == pytest.approx(expected, 0.05)


def test_a_knock_out_is_remembered():
    """Once it is out it is worth nothing, so its PFE is 0 when enough paths have touched."""
    line = "barrier,ABC,strike=90,expiry=2025-05-15,call_put=call,barrier=98,barrier_type=down out"
    market = POSITIONS["barrier-ABC-9"][1].with_models({"Bank": jf.SurvivalCurve(0.02)})
    trades = Book(book([line]).columns, labels={"counterparty": "Bank"})
    given = {"dynamics": dict.fromkeys(x for x in market.beneath("ABC")[1:]), "dates": 7}
    found = profile(exposure(trades, market, paths=4096, quantile=0.7, **given))
    assert (found["pfe"][1:] == 0).all()
    price = revalue(trades, market, greeks=[]).total["value"]
    assert_within(found, "discounted_exposure", np.float64(price), 4, 0.01)


def test_assets_that_are_one_model_are_refused():
    line, market = POSITIONS["exchange-PAIR-20"]
    trades = Book(book([line]).columns, labels={"counterparty": "Bank"})
    with pytest.raises(ValueError, match=r"line 2.*its assets a name each"):
        exposure(trades, market.with_models({"Bank": jf.SurvivalCurve(0.02)}))
