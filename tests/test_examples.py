"""The examples run on the real files, and end in what they promise."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow
FOLDER = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(monkeypatch, capsys, tmp_path):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(FOLDER / name), run_name="__main__"), capsys.readouterr().out

    return run


def test_the_bermudan_has_a_risk_to_every_quote(example, data):
    files = (
        data / "sofr_ois_quotes_2026-03-18.csv",
        data / "sofr_swaption_atm_normal_vols_2026-03-18.csv",
    )
    names, printed = example("bermudan_risk.py", *files, "2026-03-18")
    assert (len(names["by_rate"]), len(names["by_vol"])) == (32, 228)
    assert names["by_rate"].sum() > 0 < names["by_vol"].sum()
    assert re.search(r"on 10,000,000: \d{3},\d{3}\n", printed)


def test_the_backtest_forecasts_each_day_from_those_before(example, data):
    names, printed = example(
        "backtest_var.py", *(data / f"yahoo_{x}_1999-2019.csv" for x in ("msft", "gspc"))
    )
    assert names["forecasts"]["historical"][-1] == sorted(-names["pnl"][-501:-1])[-6]
    assert all(0.005 < (names["losses"] > var).mean() < 0.02 for var in names["forecasts"].values())
    assert "Christoffersen" in printed
    assert Path("backtest_var.png").stat().st_size > 10_000


def test_each_equilibrium_tool_is_drawn(example):
    names, _ = example("equilibrium.py")
    lines = [line.get_ydata() for axes in names["figure"].axes for line in axes.lines]
    assert len(lines) == 17
    assert all(np.isfinite(np.asarray(line, float)).all() for line in lines)
    assert Path("equilibrium.png").stat().st_size > 10_000
