"""What every row of the table of methods must do. A new class needs only an entry in `SAMPLES`."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jaxfin as jf
from jaxfin.core.batch import Batch, conditions, map_arrays, specs, unchecked_replace
from jaxfin.pricing.choice import concrete_models
from jaxfin.pricing.table import TABLE
from tests.accelerators import assert_lowers
from tests.pairings import COARSE, pairings
from tests.pricing.laws import laws
from tests.samples import SAMPLES


def spread(batch):
    """Every field at the full shape, so that each row can be changed alone."""
    return map_arrays(lambda x, axes: np.broadcast_to(x, (3, *x.shape[x.ndim - axes :])), batch)


QUICK = (
    "European-BlackScholes-Analytic",
    "FixedBond-NelsonSiegel-Analytic",
    "Forward-Asset-Analytic",
)


def cases():
    for pairing in pairings():
        name = pairing.name
        marks = [pytest.mark.xdist_group(name)] + [pytest.mark.slow] * (name not in QUICK)
        yield pytest.param((*pairing[:3], pairing.row.refusal), id=name, marks=marks)


class Case:
    """One compiled function gives every derivative; all tests of a case share it."""

    def __init__(self, instrument, model, method, refusal):
        self.pair, self.method = (spread(instrument), spread(model)), method
        self.refuses = lambda pair: refusal(*pair, method)
        # A grid or a kernel holds still under differentiation, so its derivatives are not those of
        # its own error. tests/methods checks them, and the second ones, against closed forms.
        self.smooth = type(method) not in COARSE
        random = np.random.default_rng(0)
        self.direction = random.uniform(0.5, 1, self.flat(self.pair).shape) * self.flat(self.pair)
        if isinstance(model, jf.CorrelatedAssets):  # Its matrix must stay one of correlations.
            terms, moves = self.unflat(self.pair, self.direction)
            moves = unchecked_replace(moves, correlation=0.3 * (1 - np.eye(2)) * np.ones((3, 1, 1)))
            self.direction = self.flat((terms, moves))
        rows = jax.tree.map(lambda x: x if x.dtype == bool else np.indices(x.shape)[0], self.pair)
        self.in_middle = self.flat(rows) == 1
        self.derivatives = jax.jit(self._derivatives)

    @staticmethod
    def flat(pair):
        return np.concatenate([np.ravel(x) for x in jax.tree.leaves(pair) if x.dtype != bool])

    @staticmethod
    def unflat(pair, vector):
        leaves, tree = jax.tree.flatten(pair)
        floats = iter(ravel_pytree([x for x in leaves if x.dtype != bool])[1](vector))
        return tree.unflatten([x if x.dtype == bool else next(floats) for x in leaves])

    def _derivatives(self, pair, vector):
        def value(x):
            return jf.price(*self.unflat(pair, x), self.method)

        def slope(x):
            return jax.jvp(value, (x,), (self.direction,))

        gradient = jax.grad(lambda x: jnp.nansum(value(x)))
        if not self.smooth:
            return *slope(vector), np.zeros(3), gradient(vector), jnp.zeros_like(vector)
        (price, first), (_, second) = jax.jvp(slope, (vector,), (self.direction,))
        reverse, pull_back = jax.vjp(gradient, vector)
        return price, first, second, reverse, pull_back(self.direction)[0]

    def at(self, pair, step=0.0):
        return jax.device_get(self.derivatives(pair, self.flat(pair) + step * self.direction))

    def changes(self, values_of):
        """The pair with one field changed in its middle row, for each field and value."""
        for side, batch in enumerate(self.pair):
            for name, changed in _changes(batch, values_of):
                yield name, (*self.pair[:side], changed, *self.pair[side + 1 :])


def _changes(batch, values_of):
    for name, spec in specs(type(batch)).items():
        field = getattr(batch, name)
        if isinstance(field, Batch):
            for inner, changed in _changes(field, values_of):
                yield f"{name}.{inner}", unchecked_replace(batch, **{name: changed})
        elif not spec.flag:
            for value in values_of(spec):
                array = np.array(field)
                array[1] = value
                yield f"{name}={value}", unchecked_replace(batch, **{name: array})


def edges(spec):
    domain = spec.domain
    if spec.axes and domain.open_low and np.isfinite(domain.low):
        return []  # Nodes may not all be equal.
    ends = [domain.high] * (not domain.open_high and domain.high <= 1)
    if not domain.open_low:
        return [*ends, domain.low, domain.low + 1e-12]
    return [*ends, domain.low + 1e-6] if np.isfinite(domain.low) else [*ends, 0.0, -0.02]


def is_sound(batch):
    """Whether the constructor would take it: an edge of one field can contradict another."""
    nested = [x for name in specs(type(batch)) if isinstance(x := getattr(batch, name), Batch)]
    return all(np.all(c.holds) for c in conditions(batch)) and all(map(is_sound, nested))


def faults(spec):
    outside = [spec.domain.low - 1, spec.domain.high + 1]
    return [np.nan, np.inf, *filter(np.isfinite, outside)]


@pytest.fixture(scope="module", params=list(cases()))
def case(request):
    """These are tiny, so they are compiled with the least effort."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield Case(*request.param)
    jax.config.update("jax_disable_most_optimizations", before)


def test_every_class_in_the_table_has_a_sample():
    def descendants(kind):
        if isinstance(kind, tuple):
            return list(itertools.chain.from_iterable(map(descendants, kind)))
        return [kind, *itertools.chain.from_iterable(map(descendants, kind.__subclasses__()))]

    kinds = [
        k for row in TABLE for k in [*descendants(row.instrument), *concrete_models(row.model)]
    ]
    ours = {k for k in kinds if k.__module__.startswith("jaxfin.") and not k.__abstractmethods__}
    ours = {k for k in ours if dataclasses.fields(k) and not k.__name__.startswith("_")}
    assert ours == set(map(type, SAMPLES))


def test_batch_equals_loop(case):
    loop = [jf.price(i, m, case.method) for i, m in zip(*case.pair, strict=True)]
    assert np.isfinite(loop).all()
    assert_allclose(case.at(case.pair)[0], loop, rtol=1e-12, atol=1e-13)


def test_derivatives_match_finite_differences_forward_and_reverse(case):
    h = 5e-4
    price, first, second, gradient, hessian_product = case.at(case.pair)
    assert_allclose(gradient @ case.direction, first.sum(), rtol=1e-9)
    assert_allclose(hessian_product @ case.direction, second.sum(), rtol=1e-8, atol=1e-12)
    if not case.smooth:
        return
    far_down, down, up, far_up = (case.at(case.pair, n * h)[0] for n in (-2, -1, 1, 2))
    scale = np.abs(price).max()
    assert_allclose(
        first, (8 * (up - down) - far_up + far_down) / (12 * h), rtol=1e-7, atol=1e-9 * scale
    )
    curvature = (16 * (up + down) - far_up - far_down - 30 * price) / (12 * h * h)
    assert_allclose(second, curvature, rtol=1e-5, atol=1e-6 * scale)


def test_values_and_derivatives_are_finite_at_the_edges(case):
    pairs = dict(case.changes(edges))
    lowest = {name: pair for name, pair in pairs.items() if name.endswith("=0.0")}
    base = case.flat(case.pair)
    for (a, first), (b, second) in list(itertools.combinations(lowest.items(), 2))[:100]:
        both = np.where(case.flat(first) != base, case.flat(first), case.flat(second))
        pairs[f"{a}, {b}"] = jax.device_get(case.unflat(case.pair, both))
    pairs = {name: pair for name, pair in pairs.items() if all(map(is_sound, pair))}
    pairs = {name: pair for name, pair in pairs.items() if not case.refuses(pair)}
    if isinstance(case.pair[0], jf.Perpetual):  # A call on such an asset is worth infinity.
        del pairs["dividend=-0.02"]
    assert pairs
    broken = [
        name for name, pair in pairs.items() if not all(np.isfinite(x).all() for x in case.at(pair))
    ]
    assert not broken


def test_a_bad_row_is_nan_and_spoils_no_other(case):
    sound = case.at(case.pair)
    for name, pair in case.changes(faults):
        price, first, _, gradient, hessian_product = case.at(pair)
        assert np.isnan(price[1]), name
        assert_allclose([price[::2], first[::2]], [sound[0][::2], sound[1][::2]], err_msg=name)
        assert np.isfinite([gradient, hessian_product]).all(), name
        # So whatever the rows share has the gradient of the sound ones alone.
        assert_allclose(gradient, np.where(case.in_middle, 0, sound[3]), atol=1e-12, err_msg=name)


@pytest.mark.parametrize("pair", [pair for pair in cases() if pair.id in QUICK])
def test_a_bad_row_spoils_no_shared_gradient(pair):
    case = Case(*pair)
    model = case.pair[1][0]
    gradient = jax.jit(
        jax.grad(lambda m, i, keep: jnp.where(keep, jf.price(i, m, case.method), 0).sum())
    )
    expected = case.flat(gradient(model, case.pair[0], np.array([True, False, True])))
    for name, instrument in _changes(case.pair[0], faults):
        assert_allclose(
            case.flat(gradient(model, instrument, np.ones(3, bool))), expected, err_msg=name
        )


def test_new_values_do_not_recompile(case, compilations):
    instrument, model = (batch[0] for batch in case.pair)
    jf.price(instrument, model, case.method)
    with compilations() as count:
        jf.price(case.pair[0][2].replace(), case.pair[1][2].replace(), case.method)
    assert count == []


def test_its_derivatives_lower_for_a_gpu_and_a_tpu(case):
    assert_lowers(case.derivatives, case.pair, case.flat(case.pair))


def scattered(case, count=25):
    """Sound pairs far from the sample: parameters over their typical ranges, and wide strikes."""
    random, pairs = np.random.default_rng(1), []

    def scatter(batch, stretch):
        changes = {}
        for name, spec in specs(type(batch)).items():
            value = getattr(batch, name)
            if isinstance(value, Batch):
                changes[name] = scatter(value, stretch)
            elif spec.time:
                changes[name] = value * stretch
            elif name == "strike":
                changes[name] = value * np.exp(random.uniform(-1, 1, value.shape))
            elif spec.typical and (name, type(case.method)) != ("rho", jf.Series):  # It needs 0.
                changes[name] = random.uniform(*spec.typical, value.shape)
        return unchecked_replace(batch, **changes)

    for _ in range(20 * count):
        # A coarse grid would not stand a longer contract.
        stretch = np.exp(random.uniform(-4, 1 if case.smooth else 0))
        pair = tuple(scatter(batch, stretch) for batch in case.pair)
        if all(map(is_sound, pair)) and not case.refuses(pair):
            pairs.append(pair)
        if len(pairs) == count:
            return pairs
    raise AssertionError("too few of the scattered pairs are sound")


def test_values_and_derivatives_are_finite_over_wide_inputs(case):
    broken = [x for x in scattered(case) if not all(np.isfinite(y).all() for y in case.at(x))]
    assert not broken, f"{len(broken)} fail, such as {broken[0]}"


def test_prices_keep_their_bounds_parity_and_order_over_wide_inputs(case):
    kind = type(case.pair[0])
    for instrument, model in scattered(case, 10):

        def price(instrument=instrument, model=model, **changes):
            changes = {name: np.broadcast_to(x, 3) for name, x in changes.items()}
            return case.at((unchecked_replace(instrument, **changes), model))[0]

        for law, margin in laws(kind, instrument, model, price, case.method):
            assert np.all(margin >= 0), f"{law}: {margin} for {instrument} under {model}"
