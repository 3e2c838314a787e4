"""What differs on a Mac and on Windows, imitated on this machine."""

import json
import os
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, small

import radioeff
from radioeff import InputError, RadioeffWarning
from radioeff.formats.layouts import layout
from radioeff.formats.simulations.coreas import find_simulations
from radioeff.loading import load

POSITIONS = "x,y\n0,0\n200.123456,0\n0,200\n-200,10\n10,-200\n130,170\n"
KEEPS_POSITIONS = "did not round the antennas' positions"


@pytest.fixture
def magnetic(tmp_path):
    (tmp_path / "a.csv").write_text(POSITIONS)
    array = {"layout": str(tmp_path / "a.csv"), "frame": "magnetic"}
    return small(array=array, site={"declination_deg": 7.84}, output={"chunk_cells": 10_000})


@pytest.fixture
def as_release_0_4_0(monkeypatch):
    def call(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(load, "RELEASES_WITHOUT_ROUNDING", (None,))
            return function(*arguments, **options)

    return call


def test_the_last_bit_of_a_sine_changes_no_fingerprint(magnetic, monkeypatch):
    here, unrounded = radioeff.load_workflow(magnetic), load.load_with(magnetic, {}, "0.4.0")
    turn = layout.magnetic_to_geographic
    monkeypatch.setattr(layout, "magnetic_to_geographic", lambda *given: np.nextafter(turn(*given), 0))
    assert radioeff.load_workflow(magnetic).fingerprint == here.fingerprint
    assert load.load_with(magnetic, {}, "0.4.0").fingerprint != unrounded.fingerprint


def test_the_former_reading_has_the_fingerprint_that_release_0_4_0_printed(magnetic):
    exact_everywhere = magnetic | {"site": {"declination_deg": 0}}
    assert load.load_with(exact_everywhere, {}, "0.4.0").fingerprint == "984455bff5aba5e23000c0cb262b6e00"


def test_a_store_with_unrounded_positions_resumes(magnetic, as_release_0_4_0, tmp_path):
    store = tmp_path / "s.zarr"
    as_release_0_4_0(radioeff.run, magnetic, store)
    chunk = min((store / "efficiency").glob("c.*"))
    content = chunk.read_bytes()
    chunk.unlink()
    with pytest.warns(RadioeffWarning, match=KEEPS_POSITIONS):
        radioeff.run(magnetic, store)
    assert chunk.read_bytes() == content
    (tmp_path / "a.csv").write_text(POSITIONS.replace("130", "130.001"))
    with pytest.raises(InputError, match="different workflow"):
        radioeff.run(magnetic, store)


@pytest.mark.slow
def test_a_measured_exposure_with_unrounded_positions_resumes(magnetic, as_release_0_4_0, tmp_path):
    keys = magnetic | {"reconstruction": {"min_antennas": 4, "clock_ns": 5}}
    options = {"live_time": "1 d", "measured": True, "level": 0.1}
    old = as_release_0_4_0(radioeff.exposure, keys, tmp_path / "e.zarr", **options)
    with pytest.warns(RadioeffWarning, match=KEEPS_POSITIONS):
        again = radioeff.exposure(keys, tmp_path / "e.zarr", **options)
    assert json.loads(again.fingerprint_of) == json.loads(old.fingerprint_of)
    assert len(list((tmp_path / "e.maps").glob("*.zarr"))) == 1


def test_a_folder_that_the_finder_has_shown_is_still_empty(tmp_path, small_store):
    for folder in (tmp_path / "s.zarr", tmp_path / "e.zarr"):
        folder.mkdir()
        (folder / ".DS_Store").touch()
        (folder / "._.DS_Store").touch()
    radioeff.run(small(), tmp_path / "s.zarr")
    for file in list((tmp_path / "s.zarr").rglob("*")):  # as on a disk that is not Apple's own
        file.with_name(f"._{file.name}").write_bytes(b"\0\5\26\7")
    assert radioeff.status(tmp_path / "s.zarr", verify=True).finished
    exposure = radioeff.exposure(tmp_path / "s.zarr", tmp_path / "e.zarr", live_time="1 yr").exposure
    assert exposure.equals(radioeff.exposure(small_store, live_time="1 yr").exposure)


def test_the_attributes_of_a_simulation_are_no_simulation(tmp_path):
    for name in ("a.h5", "._a.h5", "._SIM000001.reas", ".DS_Store"):
        (tmp_path / name).touch()
    assert find_simulations(tmp_path) == [tmp_path / "a.h5"]


def test_windows_is_told_to_use_wsl(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(ImportError, match="WSL"):
        runpy.run_path(radioeff.__file__)


@pytest.mark.parametrize(
    ("versions", "chosen", "said"),
    [
        ({"python3": 9, "python3.12": 12}, "", "python3.12 makes it"),  # a Mac's own Python is too old
        ({"python3": 15, "python3.14": 14}, "", "python3.14 makes it"),
        ({"python3": 9}, "", "Found no Python 3.11 to 3.14"),
        ({"python3": 12, "my python": 15}, "my python", "my python makes it"),
        ({"python3": 9, "python3.12": 12}, "python3", "needs Python 3.11 or newer"),
    ],
)
def test_the_scripts_pick_a_supported_python(tmp_path, versions, chosen, said):
    programs = tmp_path / "scripts"
    programs.mkdir()
    (programs / "dirname").symlink_to(shutil.which("dirname"))
    for name, minor in versions.items():
        (programs / name).write_text(
            f'#!/bin/sh\n[ "$1" = -m ] && echo "{name} makes it" >&2 && exit 1\n'
            f'exec "{sys.executable}" -S -c "import sys; sys.version_info = (3, {minor}, 0); $2"\n'
        )
        (programs / name).chmod(0o755)
    for name in ("demo", "_environment"):
        shutil.copy(ROOT / "scripts" / name, programs)
    environment = os.environ | {"PATH": str(programs), "PYTHON": chosen}
    done = subprocess.run([shutil.which("bash"), programs / "demo"], env=environment, capture_output=True, text=True)
    assert said in done.stderr and len(done.stderr.splitlines()) == 1
