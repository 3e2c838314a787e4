"""`run --part K/N`: shares of one store, computed in any order or all at once."""

import errno
import fcntl
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, assert_same_values, chunk_files, flip_bit, small, snapshot, write_toml

import radioeff
from radioeff import InputError
from radioeff.cube.run import fill_store
from radioeff.store import prepare
from radioeff.store.existing import Store
from radioeff.store.plan import Share

OTHER = small(trigger={"min_antennas": 5})


@pytest.fixture
def run(cli, tmp_path):
    workflow = write_toml(tmp_path / "w.toml", small())
    return lambda *arguments: cli("run", workflow, "-o", "s.zarr", *arguments)


def test_parts_cover_the_cube_and_its_variations_once_in_any_order(cli, tmp_path):
    keys, store = small(variations=[{"name": "weak", "field_scale": 0.9}]), tmp_path / "s.zarr"
    write_toml(tmp_path / "w.toml", keys)
    done = [0]
    for number in (3, 1, 4, 2):
        outcome = cli("run", "w.toml", "-o", store, "--part", f"{number}/4", "--threads", 1)
        assert (outcome.code, outcome.out) == (0, "") and "Resuming" not in outcome.err
        done.append(radioeff.status(store).done)
    status = radioeff.status(store)
    assert done[-1] == status.chunks and not status.reduced
    assert np.ptp(np.diff(done)) <= 1
    assert "computing" not in cli("run", "w.toml", "-o", store).err
    radioeff.run(keys, tmp_path / "single.zarr")
    assert_same_values(store, tmp_path / "single.zarr")


def test_a_gap_between_parts_of_different_counts_is_never_reduced(run, cli, tmp_path, small_store):
    assert [run("--part", part).code for part in ("1/2", "2/3", "40/50")] == [0, 0, 0]
    assert "unfinished" in cli("aperture", "s.zarr").err
    assert "Resuming" in run().err
    assert_same_values(tmp_path / "s.zarr", small_store)


def test_a_repeated_part_mends_its_own_chunks_and_touches_no_other(run, tmp_path, small_store):
    store = shutil.copytree(small_store, tmp_path / "s.zarr")
    first, second = chunk_files(store)[:2]
    for chunk in (first, second):
        flip_bit(chunk)
    before = snapshot(store / "efficiency")
    assert run("--part", "2/2").code == 0
    assert {path for path, _ in snapshot(store / "efficiency").items() - before.items()} == {second}
    assert run().code == 0
    assert_same_values(store, small_store)


@pytest.mark.parametrize("arguments", ["0/4", "5/4", "3", "1/0", "/4", "1.5/4", "1/4 --overwrite", "1/4 --threads 0"])
def test_bad_parts_make_no_store(run, tmp_path, arguments):
    done = run("--part", *arguments.split())
    assert done.code == 2 and "Error" in done.err and not (tmp_path / "s.zarr").exists()


@pytest.fixture(params=["new store", "empty folder", "no hard links"])
def contested(request, tmp_path, monkeypatch):
    """A path without working locks, at which two runs have both found no store before either of them makes one."""

    def unsupported(*_):
        raise OSError(errno.ENOSYS, "not on this file system")

    def write_template_together(*arguments, write=prepare._write_template):
        write(*arguments)
        if threading.get_ident() not in arrived:
            arrived.add(threading.get_ident())
            barrier.wait(60)

    barrier, arrived = threading.Barrier(2), {threading.get_ident()}
    monkeypatch.setattr(prepare, "_write_template", write_template_together)
    monkeypatch.setattr(fcntl, "flock", unsupported)
    if request.param != "new store":
        (tmp_path / "s.zarr").mkdir()
    if request.param == "no hard links":
        monkeypatch.setattr(Path, "hardlink_to", unsupported)
    return tmp_path / "s.zarr"


def at_once(store, workflows):
    """Return the errors of two parts that start together."""
    with ThreadPoolExecutor(2) as pool:
        parts = [
            pool.submit(fill_store, radioeff.load_workflow(keys), store, None, reduce=False, share=Share(number, 2))
            for number, keys in enumerate(workflows, 1)
        ]
    return [part.exception() for part in parts]


def chunks_in(store):
    return {chunk.name: chunk.read_bytes() for chunk in chunk_files(store)}


def test_parts_that_start_together_make_one_store(contested, small_store):
    assert at_once(contested, [small(), small()]) == [None, None]
    assert chunks_in(contested) == chunks_in(small_store) and not radioeff.status(contested).damaged


def test_a_part_waits_for_the_root_that_another_is_writing(tmp_path, small_store):
    store = tmp_path / "s.zarr"
    store.mkdir()
    (store / "zarr.json").touch()
    threading.Timer(0.3, shutil.copyfile, [small_store / "zarr.json", store / "zarr.json"]).start()
    fill_store(radioeff.load_workflow(small()), store, None, reduce=False, share=Share(1, 1))
    assert chunks_in(store) == chunks_in(small_store)


def test_of_two_workflows_that_start_together_one_is_refused(contested, tmp_path):
    errors = at_once(contested, [small(), OTHER])
    assert {type(error) for error in errors} == {type(None), InputError}
    first = errors.index(None)
    winner, alone = radioeff.load_workflow([small(), OTHER][first]), tmp_path / "alone.zarr"
    fill_store(winner, alone, None, reduce=False, share=Share(first + 1, 2))
    assert Store(contested).workflow.fingerprint == winner.fingerprint and chunks_in(contested) == chunks_in(alone)


@pytest.mark.parametrize("variable", ["PBS_ARRAY_INDEX", "SGE_TASK_ID"])
def test_the_example_of_a_job_array(cli, tmp_path, variable):
    write_toml(tmp_path / "my-array.toml", small())
    script = f'radioeff() {{ echo "$@"; }}; . "{ROOT}/cluster/array.sh"'
    arguments = subprocess.check_output(["bash", "-c", script], env={variable: "7"}, text=True).split()
    assert "Part 7/20 is done" in cli(*arguments).err and len(chunk_files(tmp_path / "my.zarr")) == 1
