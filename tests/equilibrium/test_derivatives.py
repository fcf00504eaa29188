"""The derivatives of prices that are checked elsewhere, against their central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfin as jf
from jaxfin import equilibrium as eq


def goods(x):
    economy, t = eq.TwoGoods(x[0], x[1:3], x[3:5], x[5], x[6:8], x[8:10], x[10]), x[11]
    call = economy.price(jf.European(1.2, t, True))
    return jnp.stack([*economy.bonds(t), economy.forward(t), economy.futures(t), call])


def project(x):
    mine = eq.Project(jf.BlackScholes(*x[:4]), x[4])
    choices = mine.defer(x[5]), mine.expand(x[6], x[7], x[5]), mine.shut_down(x[6], x[7], x[5])
    return jnp.stack([choice.expanded_npv for choice in choices])


def hedge(x):
    spots = x[0] * np.array([1, 1.08, 0.97, 1.11])
    call, model = jf.European(x[1], x[2], True), jf.BlackScholes(100, *x[3:6])
    return eq.replicate(call, model, spots, cost=x[6]).errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "at"),
    [
        (goods, [1, 0.06, 0.04, 0.15, 0.25, 0.3, 0.002, -0.001, 0.03, 0.02, 0.2, 5]),
        (lambda x: eq.ProportionalRisk(*x[:3]).bond(x[3]), [0.06, 0.002, 0.03, 5]),
        (project, [100, 0.3, 0.05, 0.02, 95, 2, 0.4, 45]),
        (hedge, [100, 102, 1, 0.2, 0.05, 0.02, 0.01]),
    ],
    ids=["goods", "proportional-risk", "project", "hedge"],
)
def test_every_slope_matches_central_differences(function, at):
    at, value = np.array(at, float), jax.jit(function)
    moves = 1e-5 * np.diag(at)
    differences = np.array([value(at + move) - value(at - move) for move in moves]).T / 2e-5
    assert_allclose(jax.jit(jax.jacrev(function))(at) * at, differences, rtol=1e-6, atol=1e-8)
