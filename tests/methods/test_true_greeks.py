"""Plain autodiff through a grid or a simulation gives 0 for these."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfin as jf

pytestmark = pytest.mark.slow
slow = pytest.mark.slow
NAMES = ["delta", "gamma", "vega"]
CONTRACTS = {
    "call": jf.European(100, 1, True),
    "digital": jf.Digital(100, 1, True),
    "down-and-out": jf.Barrier(100, 1, True, 80, False, False),
    "up-and-out": jf.Barrier(100, 1, True, 130, True, False, rebate=1),
    "down-and-in": jf.Barrier(100, 1, False, 80, False, True),
}
EACH = [
    pytest.param(c, id=name, marks=[slow] * (name != "digital")) for name, c in CONTRACTS.items()
]


@pytest.mark.parametrize("method", [jf.PDE(), jf.Lattice(steps=500)], ids=["pde", "lattice"])
@pytest.mark.parametrize("contract", EACH)
def test_grids_are_within_a_percent_of_each_greek_s_peak(contract, method):
    model = jf.BlackScholes(np.linspace(80.1, 129.9, 41), 0.25, 0.05, 0.02)
    exact, ours = (jf.greeks(contract, model, m, names=NAMES) for m in (None, method))
    for name in exact:
        assert abs(ours[name] - exact[name]).max() < 0.01 * abs(exact[name]).max(), name


@pytest.mark.parametrize("contract", EACH)
def test_simulation_is_within_three_standard_errors(contract):
    model = jf.BlackScholes(100, 0.25, 0.05, 0.02)
    exact, ours = (
        jf.greeks(contract, model, m, names=NAMES) for m in (None, jf.MonteCarlo(0, 200_000, 20))
    )
    for name in exact:
        assert abs(ours[name] - exact[name]) < 3 * ours.standard_error[name], name
    sharp = {jf.European: "gamma", jf.Digital: "delta"}.get(type(contract))
    assert sharp is None or ours.standard_error[sharp] < 0.01 * exact[sharp]


@pytest.mark.parametrize(
    "contract", [CONTRACTS["digital"], CONTRACTS["up-and-out"]], ids=["digital", "barrier"]
)
def test_standard_errors_describe_the_scatter_over_keys(contract):
    model = jf.BlackScholes(100, 0.25, 0.05, 0.02)
    exact = jf.greeks(contract, model, names=NAMES)
    runs = [
        jf.greeks(contract, model, jf.MonteCarlo(key, 20_000, 2), names=NAMES) for key in range(200)
    ]
    for name in exact:
        scores = np.array([(run[name] - exact[name]) / run.standard_error[name] for run in runs])
        assert abs(scores.mean()) < 0.25, name
        assert 0.85 < scores.std() < 1.2, name


@pytest.mark.parametrize(
    "method",
    [jf.PDE(), jf.Lattice(), jf.MonteCarlo(0, 1_000_000, 1)],
    ids=lambda m: type(m).__name__,
)
def test_reverse_mode_gives_the_slopes_in_the_contract_s_own_terms(method):
    def value(terms, method):
        return jf.price(
            jf.Barrier(*terms[:2], True, terms[2], False, False, terms[3]),
            jf.BlackScholes(100, 0.25),
            method,
        )

    terms = np.array([105.0, 1.0, 85.0, 2.0])
    assert_allclose(jax.grad(value)(terms, method), jax.grad(value)(terms, None), rtol=0.02)
    assert_allclose(
        jax.hessian(value)(terms, method)[0, 0], jax.hessian(value)(terms, None)[0, 0], rtol=0.02
    )


@pytest.mark.parametrize(
    "method",
    [
        jf.PDE(),
        jf.Lattice(),
        jf.Lattice(100, "cox-ross-rubinstein"),
        jf.Lattice(101, "leisen-reimer"),
        jf.MonteCarlo(paths=1000),
    ],
    ids=["pde", "trinomial", "crr", "leisen-reimer", "simulation"],
)
def test_without_variance_every_method_gives_the_forward_s_payoff(method):
    model, t = jf.BlackScholes(100, [0.2, 0, 1e-9, 0.2], 0.05, 0.02), [0, 2, 2, 1e-12]
    for contract in [
        jf.European([[90], [120]], t, [[True], [False]]),
        jf.American([[90], [120]], t, [[True], [False]]),
        jf.Barrier(90, t, True, [[104], [120]], True, False),
    ]:
        exact, ours = (
            jf.greeks(contract, model, m, names=["delta", "gamma", "rho"]) for m in (None, method)
        )
        for name in exact:
            bound = 1e-6 + 3 * ours.standard_error[name]
            assert (abs(ours[name] - exact[name]) < bound).all(), f"{name} of {contract}"


@pytest.mark.slow
def test_a_discrete_barriers_volga_on_a_binomial_tree_is_the_same_in_reverse_mode():
    def value(vol):
        out = jf.DiscreteBarrier(100, 1, True, 90, False, False, [0.3, 0.6, 1])
        tree = jf.Lattice(60, "cox-ross-rubinstein")
        return jf.price(out, jf.BlackScholes(100.0, vol, 0.03), tree)

    forward, reverse = (jax.jit(mode(mode(value)))(0.2) for mode in (jax.jacfwd, jax.grad))
    assert_allclose(reverse, forward, 1e-10)
