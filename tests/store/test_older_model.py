"""What release 0.4.0 wrote with the emission model's version 1: finished work is kept, and the rest begins again."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest
import xarray as xr
from helpers import ROOT, assert_same_values

import radioeff
from radioeff import InputError, RadioeffWarning
from radioeff.rates import scan_points
from radioeff.store import prepare
from radioeff.store.attributes import identity_in
from radioeff.store.existing import Store
from radioeff.store.small_results import write_small
from radioeff.workflow import resolved

KEPT, AGAIN = "older version of the model. It is finished", "older version of the model.*computed again"


@pytest.fixture
def old(tmp_path, monkeypatch):
    shutil.unpack_archive(ROOT / "tests/reference/version-0.4.0.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "store.zarr"


def files_of(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def lose_a_chunk(store):
    min((store / Store(store).parts.nominal.variables[0]).glob("c.*")).unlink()


def test_only_the_emission_model_has_a_new_version():
    versions = [radioeff.load_workflow(name).identity["model version"] for name in ("tunka-rex", "auger-like")]
    assert versions == [1, 2]


def test_a_finished_store_is_left_as_it_is(old):
    before = files_of(old)
    with pytest.warns(RadioeffWarning, match=KEPT):
        radioeff.run("workflow.toml", old)
    assert files_of(old) == before
    assert Store(old).workflow.fingerprint == Store(old).fingerprint


def test_a_part_leaves_an_unfinished_store_as_it_is(old, cli):
    lose_a_chunk(old)
    before = files_of(old)
    assert "--part cannot add" in cli("run", "workflow.toml", "-o", old, "--part", "1/2").err
    assert files_of(old) == before


def test_another_workflow_is_refused_for_its_own_keys(old):
    lose_a_chunk(old)
    before, other = files_of(old), radioeff.load_workflow("workflow.toml").changed("test", trigger={"min_antennas": 2})
    with pytest.raises(InputError, match=r"different workflow:\n  trigger.min_antennas: 3 in the store, 2 now\nChoose"):
        radioeff.run(other, old)
    assert files_of(old) == before


def with_constants(**constants):
    keys = tomllib.loads(Path("workflow.toml").read_text())
    return radioeff.load_workflow(keys | {"footprint": keys["footprint"] | constants})


def test_a_constant_of_the_users_is_not_taken_for_a_default(old):
    today = with_constants().settings.footprint.constants["drift"]
    for workflow in (with_constants(drift=today), with_constants().changed("test", footprint={"drift": 0.008})):
        with pytest.raises(
            InputError, match=r"different workflow:\n  footprint.drift: 0.007301 in the store.*\nChoose"
        ):
            radioeff.run(workflow, old)


def test_old_constants_are_kept_apart_from_the_refit(old):
    stored = Store(old).workflow
    with pytest.warns(RadioeffWarning, match="constants of an older emission model. They are kept"):
        calibrated = with_constants(**stored.settings.footprint.constants)
    assert calibrated.footprint == stored.footprint != with_constants().footprint
    assert calibrated.with_fingerprint(stored.fingerprint)
    with pytest.warns(RadioeffWarning, match="gives drift, but the other constants are those of a refit"):
        with_constants(drift=0.007301)
    assert with_constants(**with_constants().settings.footprint.constants).warnings == with_constants().warnings


def test_select_keeps_an_old_exposures_constants_and_says_so(old):
    Path("events.csv").write_text("lg_energy,zenith_deg,azimuth_deg,core_east_m,core_north_m\n17.2,30,200,10,10\n")
    with pytest.warns(RadioeffWarning, match="older version of the model.*computed anew"):
        alone, with_file = (
            radioeff.select("exposure.zarr", "events.csv", azimuth_convention="ours", workflow=workflow)
            for workflow in (None, "workflow.toml")
        )
    xr.testing.assert_equal(alone.efficiency, with_file.efficiency)


@pytest.mark.slow
def test_an_unfinished_store_begins_again_and_keeps_what_the_user_added(old, monkeypatch):
    lose_a_chunk(old)
    (old / "notes.txt").write_text("mine")
    root = json.loads((old / "zarr.json").read_text())
    root["attributes"]["author"] = "me"
    (old / "zarr.json").write_text(json.dumps(root))

    def move_and_die(source, target, move=prepare._move_files):
        move(source, target)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(prepare, "_move_files", move_and_die)
        radioeff.run("workflow.toml", old)
    with pytest.warns(RadioeffWarning, match=AGAIN):
        again = radioeff.run("workflow.toml", old)
    xr.testing.assert_equal(again, radioeff.run("workflow.toml", "new.zarr"))
    assert_same_values(old, "new.zarr")
    assert Store(old).fingerprint == Store("new.zarr").fingerprint
    assert (old / "notes.txt").read_text() == "mine" and Store(old).attributes["author"] == "me"


@pytest.mark.slow
def test_an_exposures_sky_maps(old, monkeypatch):
    def exposure(source):
        return radioeff.exposure(source, "e.zarr", live_time="1 d", bins=[17.1, 17.4], cut="region", level=0.5)

    with monkeypatch.context() as patch:
        patch.setattr(resolved, "_MODEL_VERSION_OF", {})
        begun = exposure(old).attrs["fingerprint"]
    for source in ("workflow.toml", old):
        with pytest.warns(RadioeffWarning, match=KEPT):
            assert exposure(source).attrs["fingerprint"] == begun
    (maps,) = (old.parent / "e.maps").glob("*.zarr")
    lose_a_chunk(maps)
    with pytest.warns(RadioeffWarning, match=AGAIN):
        again = exposure("workflow.toml")
    assert again.attrs["fingerprint"] == radioeff.load_workflow("workflow.toml").fingerprint != begun
    assert Store(maps).workflow.footprint == radioeff.load_workflow("workflow.toml").footprint
    assert identity_in(Store(maps).attributes)["model version"] == 2


@pytest.mark.slow
def test_a_scan(old):
    def scan(output):
        return radioeff.scan("workflow.toml", {"antenna.receiver_k": [300, 500]}, output, precision=0.1)

    stored = xr.open_zarr("scan.zarr").load()
    for _ in range(2):
        with pytest.warns(RadioeffWarning, match=KEPT):
            xr.testing.assert_equal(scan("scan.zarr").total_events_per_day, stored.total_events_per_day)
    assert xr.open_zarr("scan.zarr").attrs["workflow"] == stored.attrs["workflow"]
    with pytest.raises(InputError, match="new points must not mix"):
        radioeff.scan("workflow.toml", {"antenna.receiver_k": [300, 400, 500]}, "scan.zarr", precision=0.1)
    stored["total_events_per_day"].values[1] = float("nan")
    write_small(stored, old.parent / "scan.zarr")
    with pytest.warns(RadioeffWarning, match=AGAIN):
        xr.testing.assert_equal(scan("scan.zarr"), scan("new.zarr"))


@pytest.mark.slow
def test_a_scan_of_nuclei_is_older_with_any_footprint(tmp_path, monkeypatch):
    keys = {"preset": "tunka-rex", "grid": {"lg_energy": [17.5, 18], "xmax_g_cm2": "auto"}}
    arguments = (keys, {"trigger.min_antennas": [3]}, tmp_path / "s.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(scan_points, "MODEL_VERSIONS", [1])
        radioeff.scan(*arguments, precision=0.2)
    with pytest.warns(RadioeffWarning, match=KEPT):
        radioeff.scan(*arguments, precision=0.2)
