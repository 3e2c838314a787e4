"""Rates against a closed form and against plain Monte Carlo; scans."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PRESET, disc, small, write_toml

import radioeff
from radioeff import InputError, Showers
from radioeff.model.footprints.view import view_from
from radioeff.rates import scan_points as scanning
from radioeff.showers.sampler import cores_around, sobol_sequence


def test_discs_have_a_closed_form(client):
    """Four discs that never overlap. Across the axis each has the area π R², so cos θ drops out."""
    keys = disc(4, 1000) | {"fiducial": {"center_m": [500, 500], "radius_m": 300}}
    found = radioeff.rate(keys, None, client, power_law=(1e-16, 18, 3))
    solid_sr = 2 * np.pi * -np.diff(np.cos(np.radians(np.append(found.zenith_low, 50))))
    aperture = 4 * np.pi * 0.1**2 * solid_sr.sum()
    flux_above = 1e-16 * 1e18 / 2 * (100 - 1) / 365.25
    for name, exact in {
        "aperture_trigger": aperture,
        "total_events_per_day": aperture * flux_above,
        "events_per_day_by_zenith": 4 * np.pi * 0.1**2 * solid_sr * flux_above,
        "total_fiducial_share": 0.25,
    }.items():
        assert (abs(found[name] - exact) <= 1.5 * found[f"{name}_error"]).all(), name
    assert (found.aperture_trigger_error < 0.01 * aperture).all() and found.total_mean_hits == 1
    assert float(found.events_per_day.sum()) == pytest.approx(float(found.events_per_day_above[0]))
    assert "cuts off part of the rate: below lg E 17" in found.attrs["warnings"]


def thrown(detector, lg_energy, zenith_deg, half_m, count, rng):
    """Aperture and mean hits, each with its standard error, by dice on the plain model."""
    low, high = np.sin(np.radians(zenith_deg)) ** 2
    zenith, azimuth = np.degrees(np.arcsin(np.sqrt(rng.uniform(low, high, count)))), rng.uniform(0, 360, count)
    showers = Showers(
        lg_energy, rng.choice([600.0, 700.0], count), zenith, azimuth, *rng.uniform(-half_m, half_m, (2, count))
    )
    p, _ = detector.antenna_moments(showers)
    hits = rng.random(p.shape) < p
    fired = detector.trigger.fired(hits, detector.antennas_m, detector.station)
    assert not fired[np.maximum(abs(showers.core_east_m), abs(showers.core_north_m)) > 0.97 * half_m].any()
    scale, seen = (2 * half_m / 1e3) ** 2 * np.pi * (high - low), hits[fired].sum(axis=1)
    return (scale * fired.mean(), scale * fired.std() / count**0.5), (seen.mean(), seen.std() / len(seen) ** 0.5)


@pytest.mark.parametrize(
    "trigger", [{"min_antennas": 3}, pytest.param({"min_antennas": 3, "within_m": 160}, marks=pytest.mark.slow)]
)
def test_rate_agrees_with_plain_monte_carlo(trigger, client, tmp_path):
    rng = np.random.default_rng(0)
    places_m = rng.uniform(-1, 1, (12, 3)) * [250, 250, 40]
    np.savetxt(tmp_path / "a.csv", places_m, delimiter=",", header="east,north,up", comments="")
    keys = small(array={"layout": tmp_path / "a.csv"}, trigger=trigger, grid={"lg_energy": [17.6, 17.8]})
    workflow = radioeff.load_workflow(keys | {"efficiency": {"method": "monte-carlo"}})
    found = radioeff.rate(workflow, "H3a", client, precision=0.02).sel(lg_energy=17.8)
    plain = thrown(workflow.detector, 17.8, [0, 50], 900, 40_000, rng)
    for name, (value, sigma) in zip(("aperture_trigger", "mean_hits"), plain, strict=True):
        assert abs(found[name] - value) < np.hypot(found[f"{name}_error"], 3 * sigma), name


@pytest.mark.slow
def test_the_fiducial_part_is_the_cube_s_aperture(client, tmp_path):
    grid = {"lg_energy": [16.5, 17], "xmax_g_cm2": [620], "azimuth_step_deg": 20, "core_step_m": 47}
    keys = {"preset": "south-pole-like", "array": {"count": 19}, "grid": grid}
    found, cube = radioeff.rate(keys, None, client), radioeff.run(keys, tmp_path / "s.zarr", client).squeeze("xmax")
    error = (
        found.aperture_trigger_error + found.aperture_trigger * found.fiducial_share_error + cube.aperture_total_error
    )
    assert (abs(found.aperture_trigger * found.fiducial_share - cube.aperture_total) < error).all()


@pytest.mark.slow
def test_stated_errors_cover_the_scatter_between_seeds(client):
    keys = small(grid={"lg_energy": [17.0, 17.5], "xmax_g_cm2": [650]})
    close = radioeff.rate(keys, None, client, precision=0.002)
    runs = [radioeff.rate(keys | {"efficiency": {"seed": seed}}, None, client) for seed in range(1, 7)]
    pulls = np.array([abs(one.aperture_trigger - close.aperture_trigger) / one.aperture_trigger_error for one in runs])
    assert np.mean(pulls < 1) > 0.8 and pulls.mean() > 0.1


@pytest.mark.parametrize("reach_m", [300.0, np.inf])
def test_cores_find_clusters_far_apart(reach_m):
    antennas_m = np.array([[0, 0, 0], [4e5, 1e5, 80], [-2e5, 3e5, -50.0]])
    cores = cores_around(antennas_m, 70.0, 33.0, reach_m, sobol_sequence(np.random.default_rng(0))(2**14))
    showers = Showers(18.0, 650.0, 70.0, 33.0, *cores.position_m.T)
    near = view_from(antennas_m, showers, PRESET.site).axis_distance_m < 250
    np.testing.assert_allclose(cores.area_km2 @ near, np.pi * 0.25**2, rtol=0.03)


def test_a_composition_and_an_array_that_never_stops_triggering(client):
    narrow = {"component": [{"mu_g_cm2": 600, "sigma_g_cm2": 0.1}]}
    folded, one = (
        radioeff.rate(small(), None, client, composition=narrow),
        radioeff.rate(small(grid={"xmax_g_cm2": [600]}), None, client),
    )
    assert abs(folded.total_events_per_day - one.total_events_per_day) < 2 * one.total_events_per_day_error
    with pytest.raises(InputError, match="at any distance"):
        radioeff.rate(small(detection={"min_signal_uv_m": 0}), None, client)


@pytest.mark.slow
def test_scan_labels_marks_and_resumes(client, tmp_path, monkeypatch):
    vary, path = {"array.spacing_m": [50, 120, 1000], "Trigger.min_antennas": [1, 2]}, tmp_path / "scan.zarr"

    def scanned(**options):
        return radioeff.scan(disc(4, 100), vary, path, client, **{"precision": 0.05} | options)

    first = scanned()
    assert first.aperture_trigger.dims == ("array.spacing_m", "trigger.min_antennas", "lg_energy")
    assert first.best.values.tolist() == [[False, False], [False, False], [True, False]]
    assert first.total_events_per_day.values[2, 1] == 0
    alone = radioeff.rate(disc(4, 120, hits=2), None, client, precision=0.05)
    assert (
        abs(first.total_events_per_day.values[1, 1] - alone.total_events_per_day)
        <= 2 * alone.total_events_per_day_error
    )
    xr.testing.assert_equal(xr.open_zarr(path).total_events_per_day, first.total_events_per_day)

    calls, compute = [], scanning.banded_rate

    def failing(problem, *others):
        calls.append(problem)
        if len(calls) == 5:
            raise InputError("stop")
        return compute(problem, *others)

    monkeypatch.setattr(scanning, "banded_rate", failing)
    with pytest.raises(InputError, match="stop"):
        scanned(overwrite=True)
    assert 0 < xr.open_zarr(path).total_events_per_day.count() < 6
    xr.testing.assert_identical(scanned(), first)
    calls.clear()
    xr.testing.assert_identical(scanned(), first)
    assert not calls and any("cuts off" in one for one in json.loads(xr.open_zarr(path).attrs["warnings"]))
    assert all(f"preset's {kind}" in first.attrs["warnings"] for kind in ("depth", "magnetic field", "fiducial"))
    with pytest.raises(InputError, match="--overwrite"):
        scanned(model="GST3")


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("array.spacing=1,2", "spacing_m"),
        ("spacing_m=1,2", "section and a key"),
        ("array.spacing_m=100,-5", "With array.spacing_m = -5"),
        ("array.spacing_m=100,100.0", "listed once"),
        ("array.spacing_m=1:9000:1", "limit is 2,000"),
        ("array.spacing_m", "one or more values"),
        ("grid.lg_energy=17,18", "already"),
    ],
)
def test_bad_scans_write_nothing(cli, tmp_path, vary, words):
    done = cli("scan", write_toml(tmp_path / "w.toml", disc(4, 100)), "--vary", vary)
    assert done.code == 2 and words in done.err and not (tmp_path / "scan.zarr").exists()


def test_a_scan_that_gains_values_computes_only_the_new_points(client, tmp_path, monkeypatch):
    def scanned(spacings_m, hits, path=tmp_path / "scan.zarr", count=4):
        grid = {"lg_energy": [17.5, 18], "xmax_g_cm2": [650], "zenith_max_deg": 20}
        keys = {"preset": "tunka-rex", "array": {"grid": "square", "count": count}, "grid": grid}
        vary = {"array.spacing_m": spacings_m, "trigger.min_antennas": hits}
        return radioeff.scan(keys, vary, path, client, precision=0.2)

    calls, compute = [], scanning.banded_rate
    monkeypatch.setattr(scanning, "banded_rate", lambda *arguments: calls.append(1) or compute(*arguments))
    scanned([120, 50], [2])
    wider = ([50.0, 87.5, 120.0], [1, 2])
    with pytest.raises(InputError, match="other keys"):
        scanned(*wider, count=5)
    grown = scanned(*wider)
    assert len(calls) == 6
    xr.testing.assert_identical(grown, scanned(*wider, path=None))
    xr.testing.assert_identical(grown, scanned(*wider))
    assert len(calls) == 12
    with pytest.raises(InputError, match="only gain values"):
        scanned([50, 120, 200], [1, 2])


def test_commands(cli, tmp_path, client):
    there, path = (
        ("--scheduler", client.scheduler.address, "--precision", 0.1),
        write_toml(tmp_path / "w.toml", disc(4, 300)),
    )
    assert "total_events_per_day" in cli("rate", path, "--plot", "r.png", "-o", "r.csv", *there).out
    assert pd.read_csv(tmp_path / "r.csv").aperture_trigger_error.min() > 0
    assert len(pd.read_csv(io.StringIO(cli("rate", path, "--by-zenith", "--format", "csv", *there).out))) == 5
    done = cli(
        "scan", path, "--vary", "array.grid=square,spiral", "--vary", "array.count=3:4:1", "--plot", "s.png", *there
    )
    assert done.code == 0 and done.out.count("spiral") >= 2 and (tmp_path / "s.png").exists()
