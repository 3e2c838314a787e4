import itertools
import json
import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from helpers import PRESET, ROOT, assert_same_values, chunk_files, flip_bit, small, snapshot, write_toml
from numpy.testing import assert_allclose

import radioeff
from radioeff import InputError, RunError
from radioeff.cube.task import Calculator, Chunk, ChunkTask
from radioeff.model.geometry import Showers
from radioeff.store import prepare
from radioeff.store.existing import Store
from radioeff.store.plan import plan_parts


def test_the_contract(preset_store):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cube, reduced = xr.open_zarr(preset_store), xr.open_zarr(preset_store, group="aperture")
    assert cube.efficiency.sizes == {"lg_energy": 6, "xmax": 5, "zenith": 18, "azimuth": 120, "x0": 19, "y0": 19}
    assert (
        cube.efficiency.dtype == np.float32
        and cube.fiducial.sum() == 253
        and cube.zenith[-2:].values.tolist() == [48, 50]
    )
    assert reduced.aperture_circle.dims == ("level", "lg_energy", "xmax") and reduced.aperture_total.dims == (
        "lg_energy",
        "xmax",
    )
    for variable in (*cube.variables.values(), *reduced.variables.values()):
        assert variable.attrs.keys() >= {"units", "long_name"}
    assert cube.attrs.keys() >= {"format_version", "workflow", "fingerprint", "conventions", "package_versions"}
    assert Store(preset_store).workflow.fingerprint == PRESET.fingerprint == cube.attrs["fingerprint"]


def test_cells_are_where_their_labels_say(preset_store):
    cube, rng = radioeff.open(preset_store).efficiency, np.random.default_rng(0)
    cells = cube.isel({name: xr.DataArray(rng.integers(size, size=300)) for name, size in cube.sizes.items()})
    assert_allclose(cells, PRESET.detector.mean(Showers(*(cells[name].values for name in cube.dims))), atol=1e-5)


@pytest.mark.parametrize(
    "name",
    ["exact", pytest.param("sampled", marks=pytest.mark.slow), pytest.param("monte-carlo", marks=pytest.mark.slow)],
)
def test_values_do_not_depend_on_chunks_or_on_keeping_the_cube(tmp_path, client, name):
    efficiency = {"method": name, "samples": 50, "bernoulli_trials": 20, "seed": 5}
    for folder, chunk_cells in (("a", 8000), ("b", 150)):
        keys = small(
            efficiency=efficiency | {"uncertainty": True},
            output={"chunk_cells": chunk_cells},
            grid={"azimuth_step_deg": 120},
        )
        radioeff.run(keys, tmp_path / folder, client)
    assert_same_values(tmp_path / "a", tmp_path / "b")
    cube = radioeff.open(tmp_path / "a")
    xr.testing.assert_equal(radioeff.lazy_cube(keys), cube)
    assert cube.attrs["statistic"] == ("mean" if name == "exact" else "mode")
    if name != "exact":
        one = radioeff.shower(keys, lg_energy=17.2, xmax=600, zenith=30, azimuth=240, core=(150, 0))
        cell = cube.sel(lg_energy=17.2, xmax=600, zenith=30, azimuth=240, x0=150, y0=0)
        assert (one["mode"], one.low, one.high) == (cell.efficiency, cell.efficiency_low, cell.efficiency_high)

    with_cube, without = (
        radioeff.run(small(efficiency=efficiency, output={"cube": keep}), tmp_path / str(keep), client)
        for keep in (True, False)
    )
    xr.testing.assert_equal(with_cube, without)
    assert not (tmp_path / "False/efficiency").exists()


def test_cores_in_several_chunks(tmp_path, client):
    grid = {"lg_energy": [17.3], "xmax_g_cm2": [650], "core_step_m": 20, "azimuth_step_deg": 180}
    with_cube, without = (
        radioeff.run(small(grid=grid, output={"cube": keep, "chunk_cells": 9000}), tmp_path / str(keep), client)
        for keep in (True, False)
    )
    cube = radioeff.open(tmp_path / "True")
    assert len(cube.efficiency.chunksizes["x0"]) > 1
    xr.testing.assert_equal(with_cube, without)
    xr.testing.assert_equal(radioeff.sky_maps(cube).sky_efficiency, with_cube.sky_efficiency)
    assert_allclose(cube.efficiency.where(cube.fiducial).mean(["x0", "y0"]), with_cube.sky_efficiency, atol=1e-6)


def test_a_slice_of_the_lazy_cube_computes_only_its_chunks(monkeypatch):
    regions, compute = [], Calculator.cube
    monkeypatch.setattr(Calculator, "cube", lambda self, region: regions.append(region) or compute(self, region))
    cube = radioeff.lazy_cube(
        {"preset": "tunka-rex", "grid": {"lg_energy": {"start": 17, "stop": 18.3, "step": 0.001}}}
    )
    assert cube.efficiency.size > 5e9 and not regions
    value = cube.efficiency.sel(lg_energy=17.3, xmax=650, zenith=30, azimuth=270, x0=0, y0=0).compute()
    assert len(regions) == 1
    assert_allclose(value, PRESET.detector.mean(Showers(17.3, 650, 30, 270)), atol=1e-5)


def test_the_lazy_cube_runs_on_a_distributed_client(client, small_store):
    xr.testing.assert_equal(
        radioeff.lazy_cube(small()).efficiency.compute(scheduler=client), radioeff.open(small_store).efficiency
    )


def test_rerunning_computes_only_what_is_missing(store, small_store, client):
    before = snapshot(store)
    radioeff.run(small(), store, client)
    assert snapshot(store) == before
    lost = chunk_files(store)[3]
    lost.unlink()
    assert radioeff.status(store).missing == 1
    radioeff.run(small(output={"chunk_cells": 77}), store, client)
    assert [path for path, mark in snapshot(store / "efficiency").items() if mark != before[path]] == [lost]
    assert_same_values(store, small_store)


def test_other_levels_redo_only_the_reductions(store, client):
    before = snapshot(store / "efficiency")
    assert radioeff.run(small(aperture={"levels": [0.9]}), store, client).level.values.tolist() == [0.9]
    assert snapshot(store / "efficiency") == before
    assert json.loads(xr.open_zarr(store).attrs["workflow"])["aperture"] == {"levels": [0.9]}


def test_another_workflow_is_refused_with_its_keys(store, client):
    before, other = snapshot(store), small(trigger={"min_antennas": 4}, site={"declination_deg": 1})
    with pytest.raises(
        InputError, match=r"(?s)site.declination_deg: -2.76 in the store, 1.0 now.*trigger.min_antennas: 3"
    ):
        radioeff.run(other, store, client)
    assert snapshot(store) == before
    old = Store(store)
    late_task = ChunkTask(radioeff.load_workflow(small()), store, old.parts)
    radioeff.run(other, store, client, overwrite=True)
    assert Store(store).workflow.settings.trigger.min_antennas == 4
    with pytest.raises(RunError, match="replaced"):
        late_task(Chunk(0, 0))
    assert radioeff.status(store, verify=True).finished


def test_overwrite_removes_only_what_radioeff_wrote(store, tmp_path, client):
    xr.Dataset({"efficiency": ("x", [1.0])}).to_zarr(tmp_path / "theirs.zarr", consolidated=False)
    (tmp_path / "file").write_text("keep")
    (store / "notes.txt").write_text("keep")
    before = snapshot(tmp_path)
    for target in (
        tmp_path,
        tmp_path / "theirs.zarr",
        tmp_path / "file",
        store,
        store / "efficiency",
        store / "aperture",
    ):
        with pytest.raises(InputError):
            radioeff.run(small(), target, client, overwrite=True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "harm"),
    [
        ("efficiency/c.0.0.1.0.0.0", flip_bit),
        ("efficiency/c.0.0.1.0.0.0", lambda path: path.write_bytes(path.read_bytes()[:-100])),
        ("efficiency/c.0.0.1.0.0.0", lambda path: path.write_bytes(b"")),
        ("efficiency/c.0.0.1.0.0.0", lambda path: path.write_bytes(bytes(500))),
        ("efficiency/zarr.json", flip_bit),
        ("efficiency", shutil.rmtree),
        ("zenith/c.0", flip_bit),
        ("fiducial/c.0.0", lambda path: path.unlink()),
        ("aperture/aperture_circle/c.0.0.0", flip_bit),
        ("aperture/sky_efficiency/c.0.0.0.0", lambda path: path.unlink()),
        ("aperture", shutil.rmtree),
    ],
)
def test_damage_is_found_and_mended(store, small_store, client, cli, name, harm):
    assert cli("status", store, "--verify").code == 0
    harm(store / name)
    found = cli("status", store, "--verify")
    assert found.code == 1 and name in found.out
    radioeff.run(small(), store, client)
    assert cli("status", store, "--verify").code == 0
    assert_same_values(store, small_store)


def test_damaged_reductions_are_never_shown(store, small_store):
    (store / "aperture/aperture_circle/c.0.0.0").unlink()
    xr.testing.assert_equal(radioeff.aperture(store), radioeff.aperture(small_store))
    flip_bit(chunk_files(store)[0])
    with pytest.raises(RunError, match="damaged"):
        radioeff.aperture(store)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_saved_slice_is_reduced_but_never_taken_for_a_store(small_store, tmp_path, client):
    radioeff.open(small_store).sel(lg_energy=[17.8]).drop_encoding().to_zarr(tmp_path / "slice.zarr")
    reduced = radioeff.apertures(xr.open_zarr(tmp_path / "slice.zarr"))
    xr.testing.assert_equal(
        reduced.aperture_circle, radioeff.aperture(small_store).aperture_circle.sel(lg_energy=[17.8])
    )
    with pytest.raises(InputError, match="another program saved"):
        radioeff.run(small(), tmp_path / "slice.zarr", client)


def test_edited_or_newer_metadata_is_refused(store, small_store, client):
    text = (store / "zarr.json").read_text()
    (store / "zarr.json").write_text(text.replace("450.0", "550.0"))
    with pytest.raises(RunError, match="damaged or was edited"):
        radioeff.aperture(store)
    with pytest.raises(InputError, match="not this workflow's"):
        radioeff.run(small(fiducial={"radius_m": 550}), store, client)
    before = snapshot(store / "efficiency")
    radioeff.run(small(output={"chunk_cells": 50}), store, client)
    assert snapshot(store / "efficiency") == before
    assert_same_values(store, small_store)
    (store / "zarr.json").write_text(text.replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match="Upgrade"):
        radioeff.status(store)


def test_two_runs_on_one_store(tmp_path, small_store, client):
    for attempt in range(3):
        path = tmp_path / f"{attempt}.zarr"
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(lambda _, path=path: radioeff.run(small(), path, client), range(2)))
        xr.testing.assert_equal(*results)
        assert_same_values(path, small_store)
    assert not list(tmp_path.rglob("*.partial"))


def test_chunks_stay_small_however_the_cube_grows():
    for grid in (
        {"core_step_m": 1},
        {"azimuth_step_deg": 0.01},
        {"xmax_g_cm2": {"start": 500, "stop": 900, "step": 0.1}},
    ):
        (part,) = plan_parts(radioeff.load_workflow({"preset": "tunka-rex", "grid": grid}))
        assert 2e6 < part.chunk_bytes < 11e6


def test_opening_a_store_never_runs_its_footprint(tmp_path, client):
    code = (ROOT / "workflows/own_footprint.py").read_text()
    (tmp_path / "mine.py").write_text(f"{code}\nopen({str(tmp_path / 'ran')!r}, 'w').close()\n")
    footprint = {"model": "mine.py:Exponential", "parameters": {"peak_uv_m_per_eev": 4000, "slope_m": 100}}
    workflow, store = write_toml(tmp_path / "w.toml", small(footprint=footprint)), tmp_path / "s.zarr"
    radioeff.run(workflow, store, client)
    cell = radioeff.open(store).efficiency.sel(lg_energy=17.2, xmax=600, zenith=30, azimuth=45, x0=150, y0=-300)
    assert_allclose(
        cell, radioeff.load_workflow(workflow).detector.mean(Showers(17.2, 600, 30, 45, 150, -300)), atol=1e-5
    )
    (tmp_path / "ran").unlink()

    (radioeff.status(store, verify=True), radioeff.aperture(store, fiducial={"radius_m": 300}), radioeff.report(store))
    exposure = radioeff.exposure(store, live_time="1yr")
    events = {"lg_energy": [17.5], "zenith": [40], "azimuth": [90], "x0": [0], "y0": [0]}
    with pytest.raises(InputError, match="never run"):
        radioeff.select(exposure, events)
    assert not (tmp_path / "ran").exists()
    assert radioeff.select(exposure, events, workflow=workflow).efficiency > 0.9

    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(InputError, match=r"footprint\.model"):
        radioeff.run(workflow, store, client)


def test_a_format_1_store_opens_and_resumes(tmp_path, client):
    """The archive holds a store and an exposure as the first release wrote them. Never regenerate it."""
    shutil.unpack_archive(ROOT / "tests/reference/format-1.zip", tmp_path)
    store = tmp_path / "store.zarr"
    assert radioeff.status(store, verify=True).finished
    stored = radioeff.aperture(store).load()
    as_written = xr.open_zarr(store, group="aperture")
    xr.testing.assert_allclose(stored[list(as_written)], as_written, rtol=1e-9)
    assert (stored.aperture_total_error > 0).all()
    assert_allclose(
        radioeff.aperture(store, levels=0.5).aperture_circle_varied, stored.aperture_circle_varied.sel(level=[0.5])
    )
    assert radioeff.expected_events(tmp_path / "exposure.zarr", "H3a", energy_resolution=0.1).events.item() > 0
    chunk_files(store)[0].unlink()
    xr.testing.assert_allclose(radioeff.run(tmp_path / "workflow.toml", store, client), stored, atol=1e-4)


def assert_begins_again(workflow, store, client):
    """These stores hold the emission model's version 1, so resuming must give what a fresh run gives."""
    resumed = radioeff.run(workflow, store, client).aperture_total
    xr.testing.assert_equal(resumed, radioeff.run(workflow, store.with_name("new.zarr"), client).aperture_total)


@pytest.mark.slow
def test_the_stores_of_version_0_3_open_and_resume(tmp_path, client):
    """Format 1 with its additions: an antenna, a frame, errors, a region cut, a scan. Never regenerate it."""
    shutil.unpack_archive(ROOT / "tests/reference/version-0.3.0.zip", tmp_path)
    store, workflow = tmp_path / "store.zarr", tmp_path / "workflow.toml"
    assert radioeff.status(store, verify=True).finished
    as_written = xr.open_zarr(store, group="aperture").load()
    xr.testing.assert_allclose(radioeff.aperture(store)[list(as_written)], as_written, rtol=1e-9)
    again = radioeff.exposure(store, live_time="1yr", cut="region", level=0.5)
    events = [radioeff.expected_events(one, "H3a").events for one in (tmp_path / "exposure.zarr", again)]
    assert_allclose(*events, rtol=1e-6)
    scanned = radioeff.scan(workflow, {"antenna.snr": [5, 6]}, tmp_path / "scan.zarr", client, precision=0.05)
    assert_allclose(scanned.total_events_per_day, [8.8, 6.8], atol=0.05)
    chunk_files(store)[0].unlink()
    assert_begins_again(workflow, store, client)


@pytest.mark.slow
def test_the_stores_of_version_0_4_open_and_resume(tmp_path, client):
    """Format 1 with a horizon, a trigger curve, the galactic sky, automatic Xmax and a band. Never regenerate it."""
    shutil.unpack_archive(ROOT / "tests/reference/version-0.4.0.zip", tmp_path)
    store, workflow = tmp_path / "store.zarr", tmp_path / "workflow.toml"
    assert radioeff.status(store, verify=True).finished
    events = radioeff.expected_events(tmp_path / "exposure.zarr", "auger")
    assert_allclose(events.events_low, 118.276793, rtol=1e-6)  # as that release prints it
    with pytest.warns(radioeff.RadioeffWarning, match="older version of the model.*field of iron"):
        again, from_cube = (
            radioeff.exposure(source, live_time="1yr", cut="region", level=0.5).exposure
            for source in (store, radioeff.open(store))
        )
    assert again.sum() > 0
    assert_allclose(again, from_cube, rtol=1e-6)
    scanned = radioeff.scan(workflow, {"antenna.receiver_k": [300, 500]}, tmp_path / "scan.zarr", client, precision=0.1)
    assert_allclose(scanned.total_events_per_day, [5.384376, 5.187655], rtol=1e-6)
    chunk_files(store)[0].unlink()
    assert_begins_again(workflow, store, client)


def test_plain_xarray_reads_a_store_without_radioeff(small_store):
    code = "import sys, xarray; sys.modules['radioeff'] = None; "
    code += "print(xarray.open_zarr(sys.argv[1], group='aperture').load().level.size)"
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", code, small_store], capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("3\n", "")


def test_a_folder_made_for_the_store_stays_itself(tmp_path, client, small_store):
    folder, group = tmp_path / "s.zarr", 4321 if os.geteuid() == 0 else os.getgid()
    for path in (folder, tmp_path / "e.zarr"):
        path.mkdir()
        os.chown(path, -1, group)
        path.chmod(0o2770)
    before = folder.stat()
    radioeff.run(small(trigger={"min_antennas": 5}), folder, client)
    radioeff.run(small(), folder, client, overwrite=True)
    radioeff.exposure(folder, tmp_path / "e.zarr", live_time="1yr")
    assert_same_values(folder, small_store)
    assert folder.stat().st_ino == before.st_ino and not list(tmp_path.rglob("*.partial"))
    for path in (folder, tmp_path / "e.zarr"):
        assert path.stat().st_mode == before.st_mode and {file.stat().st_gid for file in path.rglob("*")} == {group}


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("moves", [0, 1, 7])
def test_a_kill_while_a_folder_is_filled(tmp_path, store, small_store, client, monkeypatch, overwrite, moves):
    folder, move, count = store if overwrite else tmp_path / "s.zarr", prepare._move_files, itertools.count()
    folder.mkdir(exist_ok=True)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(prepare, "_move_files", lambda *paths: sys.exit() if next(count) == moves else move(*paths))
        radioeff.run(small(), folder, client, overwrite=overwrite)
    assert not radioeff.status(folder).finished
    radioeff.run(small(), folder, client)
    assert_same_values(folder, small_store)


def test_a_mount_that_reports_no_blocks(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=0, free=0))
    assert radioeff.check(small(), timing=False).bytes > 0
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=0))
    with pytest.raises(InputError, match="Free some space"):
        radioeff.check(small(), timing=False)
