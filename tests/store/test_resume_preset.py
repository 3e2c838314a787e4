"""Work begun with a preset of an earlier release resumes with that release's values."""

import json
import shutil
import sys
from contextlib import contextmanager

import pytest
import xarray as xr

import radioeff
from radioeff import InputError, RadioeffWarning
from radioeff.cube.job_files import FROZEN_WORKFLOW
from radioeff.cube.status import Submitted
from radioeff.loading.load import load_with
from radioeff.store.existing import Store
from radioeff.store.small_results import write_small
from radioeff.workflow import layers, presets

# Printed by release 0.3.0 itself.
FINGERPRINTS = {
    "south-pole-like": "b15fb2bd8a58e67fa547a2e2ed207761",
    "auger-like": "1564629aa8d103fa705995298a64cfcd",
    "grand-like": "7f3cfd72ce8339c93918273f35347f71",
    "tunka-rex": "912b51d55b8f1f18e4b3fbea78f0d1a7",
}
GRID = {"lg_energy": [16.5, 17], "xmax_g_cm2": [620], "zenith_step_deg": 35, "azimuth_step_deg": 90, "core_step_m": 100}
KEYS = {"preset": "south-pole-like", "array": {"count": 7}, "grid": GRID, "output": {"chunk_cells": 100}}
SAID = r"preset of radioeff 0\.3\.0.*site\.declination_deg 31\.94 \(now -31\.51\)"


@contextmanager
def presets_of_0_3_0():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layers, "preset_keys", lambda preset, _: presets.preset_keys(preset, "0.3.0"))
        yield


def lose_a_chunk(store):
    chunk = min((store / Store(store).parts.nominal.variables[0]).glob("c.*"))
    content = chunk.read_bytes()
    chunk.unlink()
    return chunk, content


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    store = tmp_path_factory.mktemp("begun") / "s.zarr"
    with presets_of_0_3_0():
        radioeff.run(KEYS, store)
    return store


@pytest.fixture
def old_store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "s.zarr")


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_the_record_holds_every_change_of_a_preset(name):
    assert load_with(name, {}, "0.3.0").with_fingerprint(FINGERPRINTS[name]), "add the old values to _former.toml"


def test_the_record_can_lack_keys_and_reach_over_several_releases(monkeypatch):
    record = {
        "0.5.0": {"auger-like": {"lacked": ["antenna.height_m"], "grid": {"zenith_step_deg": 2}}},
        "0.4.0": {"auger-like": {"grid": {"zenith_step_deg": 3}}},
    }
    monkeypatch.setattr(presets, "_record", lambda: record)
    found = presets.as_begun(radioeff.load_workflow("auger-like"), lambda w: w.settings.grid.zenith_step_deg == 3, "s")
    assert found.settings.antenna.height_m is None
    assert "0.4.0" in found.warnings[0] and "antenna.height_m not set (now 3.0)" in found.warnings[0]


def test_a_store_resumes_with_the_old_values(old_store):
    with pytest.warns(RadioeffWarning, match=SAID):
        radioeff.run(radioeff.load_workflow(KEYS), old_store)
    chunk, content = lose_a_chunk(old_store)
    (old_store / "zarr.json").write_text("{")
    with pytest.warns(RadioeffWarning, match=SAID):
        radioeff.run(KEYS, old_store)
    assert chunk.read_bytes() == content
    fresh = radioeff.run(KEYS, old_store, overwrite=True)
    assert json.loads(fresh.attrs["workflow"])["site"]["declination_deg"] == -31.51


def test_a_change_of_the_users_is_still_refused(old_store):
    changed_copy = radioeff.load_workflow(KEYS).changed("test", trigger={"min_antennas": 2})
    for workflow in (KEYS | {"site": {"declination_deg": -31.51}}, changed_copy):
        with pytest.raises(InputError, match="different workflow"):
            radioeff.run(workflow, old_store)


@pytest.mark.slow
def test_submitted_jobs_get_the_old_values(old_store, monkeypatch, cli):
    chunk, content = lose_a_chunk(old_store)
    module = sys.modules[radioeff.submit.__module__]
    monkeypatch.setattr(module, "_test_submission", lambda script: None)
    monkeypatch.setattr(module, "_queue_on_slurm", lambda store, folder, has_array: Submitted("1", "2", str(folder)))
    with pytest.warns(RadioeffWarning, match=SAID):
        folder = radioeff.submit(KEYS, old_store, jobs=1).logs
    for part in (["--part", "1/1"], []):
        assert cli("run", folder / FROZEN_WORKFLOW, "-o", old_store, *part).code == 0
    assert chunk.read_bytes() == content and Store(old_store).is_reduced


@pytest.mark.slow
def test_an_exposure_resumes_with_the_old_values(tmp_path):
    with presets_of_0_3_0():
        old = radioeff.exposure(KEYS, tmp_path / "e.zarr", live_time="1 d")
    (maps,) = (tmp_path / "e.maps").glob("*.zarr")
    chunk, content = lose_a_chunk(maps)
    with pytest.warns(RadioeffWarning, match=SAID):
        xr.testing.assert_equal(radioeff.exposure(KEYS, tmp_path / "e.zarr", live_time="1 d"), old)
    assert chunk.read_bytes() == content


@pytest.mark.slow
def test_a_scan_resumes_with_the_old_values(tmp_path):
    arguments = (KEYS, {"trigger.min_antennas": [2, 3]}, tmp_path / "s.zarr")
    with presets_of_0_3_0():
        old = radioeff.scan(*arguments, precision=0.2)
    unfinished = old.copy(deep=True)
    unfinished["total_events_per_day"].values[1] = float("nan")
    write_small(unfinished, tmp_path / "s.zarr")
    with pytest.warns(RadioeffWarning, match=SAID):
        xr.testing.assert_equal(radioeff.scan(*arguments, precision=0.2), old)
