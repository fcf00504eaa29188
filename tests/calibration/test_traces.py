"""The command's store of traced programs."""

import jax
import numpy as np
import pytest

from calibration import traces


def power(x, exponent):
    return [x["base"] ** exponent]


def run(base, exponent):
    (result,) = traces.run(jax.jit(power, static_argnums=1), {"base": base}, static=exponent)
    return result.tolist()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(traces, "folder", tmp_path)
    return tmp_path


def test_a_program_is_kept_for_its_shapes_and_settings_alone(folder, monkeypatch):
    assert [run(np.array([2.0]), 3), run(np.array([2.0]), 2)] == [[8], [4]]
    assert run(np.array([1.0, 2.0]), 3) == [1, 8]
    assert len(list(folder.iterdir())) == 3
    monkeypatch.delattr(jax.export, "export")
    assert run(np.array([3.0]), 3) == [27]


def test_a_change_in_the_source_is_not_missed(folder, monkeypatch):
    run(np.array([2.0]), 3)
    monkeypatch.setattr(traces, "_sources", lambda: ["changed"])
    run(np.array([2.0]), 3)
    assert len(list(folder.iterdir())) == 2


def test_a_damaged_or_unwritable_store_only_costs_time(folder, monkeypatch):
    run(np.array([2.0]), 3)
    (entry,) = folder.iterdir()
    sound = entry.read_bytes()
    for damaged in (b"", sound[:99], sound[:99] + bytes([sound[99] ^ 1]) + sound[100:]):
        entry.write_bytes(damaged)
        assert run(np.array([2.0]), 3) == [8]
        assert entry.read_bytes() != damaged
    monkeypatch.setattr(traces, "folder", entry / "beneath a file")
    assert run(np.array([2.0]), 3) == [8]
