"""The cache on disk: it spares tracing, and never serves stale code."""

import os
import pickle
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxfin as jf
from jaxfin.core.compiler import code, compiled, fingerprint, memory, store


def bond(curve=None):
    """From the disk if it can, as in a new process."""
    memory.forget()
    return float(jf.price(jf.ZeroBond(2.0), curve or jf.FlatCurve(0.05)))


@pytest.fixture
def work(monkeypatch):
    """The counts of traces and of compilations."""
    counts = {"traced": 0, "compiled": 0}

    def counting(owner, name, count):
        def counted(*arguments, original=getattr(owner, name)):  # noqa: B008
            counts[count] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, counted)

    counting(code, "_lowered", "traced")
    counting(jax.stages.Lowered, "compile", "compiled")
    return counts


def test_a_saved_program_is_neither_traced_nor_compiled_and_no_setting_changes(folder, work):
    settings = dict(jax.config.values), dict(os.environ)
    assert [bond(), bond(jf.FlatCurve(0.01))] == pytest.approx(np.exp([-0.1, -0.02]), 1e-15)
    assert work == {"traced": 1, "compiled": 1}
    assert (jax.config.values, os.environ) == settings


def test_a_loaded_programs_result_has_the_type_of_any_other(folder, work):
    bond()
    memory.forget()
    loaded = jf.price(jf.ZeroBond(2.0), jf.FlatCurve(0.05))
    assert work["compiled"] == 1
    assert jax.vjp(lambda x: 2 * x, np.float64(1))[1](loaded)[0] == 2 * loaded


def test_one_variable_turns_it_off(folder, work, monkeypatch):
    monkeypatch.setenv("JAXFIN_CACHE", "0")
    assert bond() == bond()
    assert (work["compiled"], folder.exists()) == (2, False)


@pytest.mark.skipif(os.name != "posix", reason="it reads permissions")
def test_it_is_private_and_loads_nothing_that_another_could_have_written(folder, work, monkeypatch):
    folder.mkdir(parents=True)
    folder.chmod(0o777)
    bond()
    (entry,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)
    entry.chmod(0o666)
    bond()
    monkeypatch.setattr(os, "geteuid", lambda: entry.stat().st_uid + 1)
    bond()
    assert work["compiled"] == 3


def test_a_damaged_entry_is_mended(folder, work):
    value = bond()
    (entry,) = folder.iterdir()
    sound = entry.read_bytes()
    for damaged in (b"", sound[:99], sound[:99] + bytes([sound[99] ^ 1]) + sound[100:]):
        entry.write_bytes(damaged)
        assert bond() == value
    saved = pickle.loads(store.read(folder, entry.stem))
    store.write(folder, entry.stem, pickle.dumps(saved._replace(executable=b"rubbish")))
    assert bond() == bond() == value
    assert work["compiled"] == 5


def test_an_entry_serves_its_own_name_alone(tmp_path):
    store.write(tmp_path, "a", b"code")
    shutil.copy(tmp_path / "a.program", tmp_path / "b.program")
    assert [store.read(tmp_path, name) for name in "ab"] == [b"code", None]


def test_a_folder_that_cannot_be_made_only_costs_time(folder):
    folder.parent.write_text("a file")
    assert bond() == pytest.approx(np.exp(-0.1), 1e-15)


def test_what_was_used_longest_ago_makes_room_and_litter_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    random = np.random.default_rng(0)
    for name in ("old.part", "new.part", "notes.txt"):
        (tmp_path / name).touch()
    for age, name in enumerate("cba", 1):
        store.write(tmp_path, name, random.bytes(1000))
        os.utime(tmp_path / f"{name}.program", (time.time() - 60 * age,) * 2)
    os.utime(tmp_path / "old.part", (0, 0))
    store.read(tmp_path, "a")
    store.write(tmp_path, "d", random.bytes(1000))
    left = {"a.program", "c.program", "d.program", "new.part", "notes.txt"}
    assert {file.name for file in tmp_path.iterdir()} == left


def test_a_reader_sees_a_whole_entry_while_others_write_it(tmp_path):
    versions = [np.random.default_rng(n).bytes(10**5) for n in range(4)]

    def race(version):
        return {store.write(tmp_path, "a", version) or store.read(tmp_path, "a") for _ in range(20)}

    with ThreadPoolExecutor(4) as pool:
        assert set().union(*pool.map(race, versions)) <= set(versions)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (jax, "__version__", f"{jax.__version__}.1"),
        (fingerprint.jaxlib.version, "__version__", "0.10.99"),
        (fingerprint, "_processor", lambda: "another"),
    ],
    ids=["jax", "jaxlib", "processor"],
)
def test_another_jax_or_processor_has_its_own_code(folder, work, monkeypatch, owner, name, value):
    bond()
    monkeypatch.setattr(owner, name, value)
    bond()
    assert work["compiled"] == len(list(folder.iterdir())) == 2


def test_another_precision_has_its_own_code(folder):
    wide = bond()
    with jax.enable_x64(False):
        assert bond() == float(np.float32(bond())) != wide
    assert bond() == wide


def test_a_users_class_is_traced_every_time_and_compiled_for_each_edit(folder, work):
    def curve(spread):
        class Own(jf.FlatCurve):
            def _zero_rate(self, t):
                return self.rate + spread

        return Own(0.05)

    found = [bond(curve(spread)) for spread in (0.01, 0.02, 0.01)]
    assert found == pytest.approx(np.exp([-0.12, -0.14, -0.12]), 1e-15)
    assert work == {"traced": 3, "compiled": 2}


def test_a_closure_that_is_edited_to_return_another_argument_returns_that(folder):
    def pick(place):
        return compiled(lambda values: 2 * values[place])((np.float64(1), np.float64(5)))

    assert [pick(0), pick(1)] == [2, 10]


def test_a_users_closure_is_never_stale_even_in_one_number_of_many(folder):
    def value(table):
        payoff = jf.Payoff(lambda s: 0 * s + (table * (1 + 0 * s[..., None])).sum(-1), 1)
        return jf.price(payoff, jf.BlackScholes(100, 0.2))

    table = np.zeros(300)
    assert value(table) == 0
    assert value(np.where(np.arange(300) == 150, 1.0, table)) == pytest.approx(1, 1e-9)


def test_a_patched_library_is_not_served_the_code_of_its_files(folder, monkeypatch):
    value = bond()
    with monkeypatch.context() as patch:
        patch.setattr(jf.FlatCurve, "zero_rate_at", lambda curve, t: 2 * curve.rate)
        assert bond() == pytest.approx(value**2, 1e-15)
    assert bond() == value


def run(script, place):
    done = subprocess.run([sys.executable, "-c", script], cwd=place, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return float(done.stdout)


@pytest.mark.slow
def test_an_edited_library_is_noticed_even_while_it_runs(folder, tmp_path):
    shutil.copytree(Path(jf.__file__).parent, tmp_path / "jaxfin")
    price = "print(jf.price(jf.ZeroBond(2.0), jf.FlatCurve(0.05)))"
    edit = """file = __import__("pathlib").Path("jaxfin/curves/base.py")
file.write_text(file.read_text().replace("return self.rate\\n", "return 2 * self.rate\\n"))"""
    found = [run(f"import jaxfin as jf\n{x}\n{price}", tmp_path) for x in ("", edit, "")]
    assert found == pytest.approx(np.exp([-0.1, -0.1, -0.2]), 1e-15)


@pytest.mark.slow
def test_a_new_process_loads_code_that_calls_lapack_beside_jaxs_own_cache(folder, tmp_path):
    script = """import jax, jaxfin as jf
jax.config.update("jax_compilation_cache_dir", "own")
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(jf.SplineCurve([1, 2, 3], [0.01, 0.02, 0.03]).zero_rate(1.5))"""
    found = [run(script, tmp_path), run(script, tmp_path)]
    shutil.rmtree(folder)  # JAX's cache then serves it, in a form that cannot be saved again.
    found += [run(script, tmp_path), run(script, tmp_path)]
    assert found == pytest.approx([0.015] * 4, 1e-14)
