"""The short cuts of a run give what zarr, NumPy and xarray give on the plain way."""

import warnings

import numpy as np
import pytest
from helpers import flip_bit, small

import radioeff
from radioeff.cube import array_files
from radioeff.cube.core_sum import sum_over_core_grid
from radioeff.cube.plan import plan_parts
from radioeff.formats.tables.export import render, rows_of
from radioeff.pipeline.cube import run
from radioeff.pipeline.cube.aperture_table import aperture_table


@pytest.mark.parametrize(("rows", "name"), [(slice(0, 40), "c.0.0"), (slice(40, 50), "c.1.0")])
def test_a_chunk_has_the_bytes_that_zarr_writes(tmp_path, rows, name):
    values = np.random.default_rng(1).random((50, 300), np.float32).round(2)
    array_files.create_array(tmp_path / "array", ("a", "b"), values.shape, (40, 300), "float32", {})[...] = values
    array_files.write_chunk(tmp_path / "ours", values[rows], (40, 300))
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "array" / name).read_bytes()


@pytest.mark.parametrize("shape", [(3, 70, 19, 19), (2, 200, 201), (1, 1)])
def test_the_sum_over_cores_is_exact(shape):
    random = np.random.default_rng(2)
    values, inside = random.random(shape, np.float32) ** 8, random.random(shape[-2:]) < 0.7
    in_integers = np.rint(values[..., inside].astype(float) * 2**30).astype(np.int64).sum(axis=-1)
    assert np.array_equal(sum_over_core_grid(values, inside) * 2**30, in_integers)


def test_kept_sums_equal_those_that_are_read_back(tmp_path, monkeypatch):
    kept = radioeff.run(small(), tmp_path / "kept")
    monkeypatch.setattr(run, "_MOST_KEPT_SUMS", 0)
    assert kept.equals(radioeff.run(small(), tmp_path / "read"))


def test_damage_before_the_reduction_is_found_although_the_sum_was_kept(tmp_path, monkeypatch):
    reduce = run.write_reductions

    def after_damage(store, *arguments):
        flip_bit(store.path / "efficiency" / "c.0.0.0.0.0.0")
        reduce(store, *arguments)

    monkeypatch.setattr(run, "write_reductions", after_damage)
    with pytest.raises(radioeff.RunError, match="damaged"):
        radioeff.run(small(), tmp_path / "store")


@pytest.mark.parametrize("keys", [{}, {"variations": [{"name": "stronger", "field_scale": 1.1}]}])
def test_the_table_of_a_run_is_that_of_aperture(tmp_path, keys):
    with warnings.catch_warnings(action="ignore"):
        radioeff.run(small() | keys, tmp_path / "store")
        ours, plain = aperture_table(tmp_path / "store"), rows_of(radioeff.aperture(tmp_path / "store"))
    assert all(render(ours, kind) == render(plain, kind) for kind in ("csv", "json", "ecsv"))


@pytest.mark.parametrize("preset", ["grand-like", "auger-like", "south-pole-like"])
def test_the_emission_tables_of_a_zenith_angle_belong_to_one_chunk(preset):
    with warnings.catch_warnings(action="ignore"):
        part = plan_parts(radioeff.load_workflow(preset)).nominal
    assert part.chunk_counts[3:] == (1, 1, 1)
