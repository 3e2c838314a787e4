"""The comparisons of docs/trust.md, with GRAND's and TREND50's own simulations."""

import numpy as np
import pandas as pd
import pytest
from helpers import PUBLIC_DATA, ROOT, needs_public_data, script

pytestmark = pytest.mark.filterwarnings("ignore::radioeff.RadioeffWarning")


@pytest.fixture
def trust(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return script("trust.py")


@pytest.mark.parametrize(("name", "hits"), [("gp300", 4), ("trend50", 5)])
def test_the_experiments_workflows_load_with_a_layout(trust, tmp_path, name, hits):
    (tmp_path / name).mkdir()
    (tmp_path / name / "layout.csv").write_bytes((ROOT / "workflows/sparse-hexagon.csv").read_bytes())
    assert trust["experiment"](tmp_path, name).detector.trigger.min_antennas == hits


def test_a_known_shift_of_the_threshold_is_found(trust):
    showers = pd.DataFrame({"lg_energy": np.linspace(17, 20, 3000), "weight": 1.0})
    showers["triggered"] = showers.lg_energy > 17.8
    p = 0.5 + 0.5 * np.tanh((showers.lg_energy - 17.93) / 0.2)
    assert trust["threshold_offset"](showers, p) == pytest.approx(0.13, abs=0.005)


@needs_public_data
@pytest.mark.slow
def test_grands_trigger_decisions_and_rate_are_met(trust):
    showers = trust["read_showers"](PUBLIC_DATA)
    p = trust["predicted"](trust["experiment"](PUBLIC_DATA, "gp300").detector, showers)
    ours, theirs = (trust["scores"](showers, values) for values in (p, showers.triggered))
    assert ours["mean (p - flag)²"] < 0.046
    assert ours["events a day"] == pytest.approx(theirs["events a day"], rel=0.1)
    assert abs(trust["threshold_offset"](showers[showers.zenith.between(68, 82)], p)) < 0.05
