"""The comparisons of docs/trust.md, with other experiments' simulations and measurements."""

import numpy as np
import pandas as pd
import pytest
from helpers import PUBLIC_DATA, ROOT, needs_public_data, script

import radioeff
from radioeff.diagnostics.tested_range import range_warnings
from radioeff.model.profile import gaisser_hillas
from radioeff.model.scintillator import muon_number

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


@pytest.fixture(scope="module")
def scintillators():
    return script("trust_scintillator.py")


@pytest.mark.parametrize(("zenith_deg", "factor"), [(0, 1.2), (21, 1.2), (35, 1.3), (45, 1.7)])
def test_the_scintillators_densities_are_as_near_to_loras_and_agasas_as_stated(scintillators, zenith_deg, factor):
    ratios = [scintillators["lora"](lg, zenith_deg, m) for lg in (16.5, 17.3) for m in (50, 100, 200)]
    ratios += [scintillators["agasa"](lg, zenith_deg) for lg in (18, 20)]
    assert np.max(abs(np.log(ratios))) < np.log(factor)
    assert np.sqrt(np.mean(np.log(ratios) ** 2)) < 0.31  # the default of particles.energy_uncertainty


@pytest.mark.parametrize(
    ("name", "ratio"), [("KASCADE-Grande", 0.94), ("IceCube-Gen2", 0.5), ("Telescope Array", 0.34)]
)
def test_arrays_are_fully_efficient_at_their_stated_energies_and_earlier_as_documented(scintillators, name, ratio):
    array = scintillators["ARRAYS"][name]
    assert array.efficiency(array.full_lg_energy) > 0.98
    below, above = (array.efficiency(array.full_lg_energy + np.log10(ratio * factor)) for factor in (0.9, 1.1))
    assert below < 0.98 < above


@pytest.mark.parametrize(("lg_energy", "zenith_deg", "count"), [(17, 45, 0), (17, 46, 1), (15.9, 30, 1), (15.9, 46, 2)])
def test_only_scintillators_beyond_their_checked_range_get_a_warning(lg_energy, zenith_deg, count):
    for preset, expected in (("lofar-like", count), ("auger-like", 0)):
        found = range_warnings(radioeff.load_workflow(preset), lg_energy, 650, zenith_deg)
        assert sum("scintillators" in text for text in found) == expected


@needs_public_data
def test_the_muons_and_their_halo_follow_a_corsika_shower_that_they_were_tuned_to():
    rows = np.loadtxt(PUBLIC_DATA / "coreas/raw/ascii_grand_006100_subset/DAT006100.long", skiprows=2, max_rows=305)
    electrons, muons = rows[:, 2:4].sum(axis=1), rows[:, 4:6].sum(axis=1)
    past_g_cm2 = rows[:, 0] - rows[electrons.argmax(), 0]
    ours, within = muon_number(17.0, past_g_cm2, 1), (past_g_cm2 >= 0) & (past_g_cm2 <= 650)
    np.testing.assert_allclose(ours[within], muons[within], rtol=0.1)
    np.testing.assert_allclose((6.25e7 * gaisser_hillas(past_g_cm2) + ours)[within], electrons[within], rtol=0.1)


@pytest.fixture
def trust_lofar(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return script("trust_lofar.py")


def test_lofars_workflow_loads_with_its_layouts(trust_lofar, tmp_path):
    (tmp_path / "lofar").mkdir()
    for name in ("stations", "lora"):
        (tmp_path / f"lofar/{name}.csv").write_bytes((ROOT / "workflows/sparse-hexagon.csv").read_bytes())
    assert trust_lofar["lofar"](tmp_path).host.min_stations == 13


@needs_public_data
@pytest.mark.slow
def test_loras_trigger_brings_lofars_showers_as_near_as_documented(trust_lofar):
    found = trust_lofar["samples"](PUBLIC_DATA)
    measured, radio, both = (trust_lofar["summary"](found[trust_lofar[name]]) for name in ("MEASURED", "RADIO", "BOTH"))
    for name in ("zenith 50%", "core 50%", "core 90%", "lg_energy 50%", "from the north"):
        assert abs(both[name] - measured[name]) < abs(radio[name] - measured[name])
    assert both["core 50%"] == pytest.approx(measured["core 50%"], rel=0.3)
    assert both["lg_energy 50%"] == pytest.approx(measured["lg_energy 50%"], abs=0.07)
    assert both["zenith 50%"] - measured["zenith 50%"] == pytest.approx(16, abs=1)  # the page states this failure


@pytest.fixture
def measured(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return script("trust_measured.py")


def test_each_candidate_counts_once_whatever_the_rate_of_its_live_antennas(measured):
    candidates = pd.DataFrame({"passes_cuts": [1, 1, 0]}, [101271, 101272, 101281])
    rows = [(101271, 70, 5, 1.0), (101271, 74, 9, 3.0), (101271, 85, 30, 9.0), (101272, 77, 6, 2.0), (101281, 60, 5, 7)]
    ours = measured["our_summary"](pd.DataFrame(rows, columns=["event", "zenith", "antennas", "weight"]), candidates)
    assert ours.to_dict() == pytest.approx({"antennas": 7, "zenith": 75, "events a day": 3})


@needs_public_data
def test_lofars_bright_footprint_is_met_with_one_free_scale(measured):
    antennas = measured["footprint"](PUBLIC_DATA, measured["BRIGHT_EVENT"])
    assert measured["chi2_ndf"](antennas) < 1 + 2 * np.sqrt(2 / len(antennas))


@needs_public_data
@pytest.mark.slow
def test_grands_candidates_have_our_shapes_and_a_far_lower_rate(measured):
    candidates = measured["read_candidates"](PUBLIC_DATA)
    theirs = measured["measured_summary"](candidates)
    ours = measured["our_summary"](measured["expected_events"](PUBLIC_DATA, candidates), candidates)
    assert (abs((ours - theirs.measured) / theirs.error)[["antennas", "zenith"]] < 2).all()
    assert 4 < (ours / theirs.measured)["events a day"] < 5  # the page states this failure
