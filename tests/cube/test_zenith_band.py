"""A band of zenith angles, from the cube to a selection."""

import numpy as np
import pytest
from helpers import small
from numpy.testing import assert_allclose

import radioeff
from radioeff.reductions.sky import SkyMap, outside_circle

GRID = {"lg_energy": [17.1, 17.3, 17.6], "xmax_g_cm2": 650, "zenith_step_deg": 5, "azimuth_step_deg": 15}


@pytest.fixture(scope="module")
def band_store(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("band") / "band.zarr"
    radioeff.run(small(grid=GRID | {"zenith_min_deg": 20}, output={"chunk_cells": 10**5}), path, client)
    return path


def test_a_band_equals_a_whole_sky_cut_to_it(band_store):
    band = radioeff.aperture(band_store)
    cut = radioeff.apertures(
        radioeff.lazy_cube(small(grid=GRID, output={"chunk_cells": 10**5})), zenith_min=20
    ).compute()
    assert band.zenith[0] == 20
    for name in ("aperture_total", "aperture_region", "aperture_circle"):
        assert_allclose(band[name], cut[name], rtol=1e-9)
    with pytest.raises(radioeff.InputError, match="at least the stored 20"):
        radioeff.aperture(band_store, zenith_min=10)


@pytest.mark.parametrize("seed", range(6))
def test_circles_on_a_band_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    zenith, azimuth = np.linspace(60, 87, 10), np.arange(0, 360, 10.0)
    values = 0.5 + (zenith[:, None] - rng.uniform(58, 70)) / 40 - rng.uniform(0, 0.3) * np.cos(np.radians(azimuth + 20))
    sky = SkyMap.between((60, 87), values, zenith, azimuth)
    theta, phi = np.linspace(60, 87, 541)[:, None], np.arange(0.125, 360, 0.25)
    weight = np.sin(np.radians(2 * theta)) / 2 * np.radians(0.05) * np.radians(0.25)
    weight[[0, -1]] /= 2
    circle, below = sky.circle(0.5), sky.at(theta, phi) < 0.5
    kept = outside_circle(theta, phi, *circle)
    assert below.any() and not (below & kept).any()
    assert (below & outside_circle(theta, phi, *circle._replace(radius_deg=circle.radius_deg - 0.05))).any()
    assert_allclose(
        [sky.circle_sr(circle), sky.region_sr(0.5)], [np.sum(weight * kept), np.sum(weight * ~below)], rtol=0.003
    )


@pytest.mark.parametrize("cut", ["circle", "region"])
def test_selection_keeps_what_the_exposure_counts(band_store, tmp_path, cut):
    exposure = radioeff.exposure(band_store, tmp_path / "e.zarr", live_time="1yr", level=0.9, cut=cut, zenith_min=22.5)
    rng, count = np.random.default_rng(0), 100_000
    events = {
        "lg_energy": rng.choice([17.2, 17.4], count),
        "zenith": np.degrees(np.arcsin(np.sqrt(rng.uniform(size=count)))),
        "azimuth": rng.uniform(0, 360, count),
        "core_east": np.zeros(count),
        "core_north": np.zeros(count),
    }
    verdicts = radioeff.select(tmp_path / "e.zarr", events)
    assert set(verdicts.rejected_by.values) == {"", "zenith", cut} and verdicts.zenith[verdicts.selected].min() > 22.5
    thrown = np.pi * exposure.fiducial_area_km2 * verdicts.selected.groupby(verdicts.lg_energy).mean()
    assert_allclose(thrown, exposure.exposure, atol=0.012)
    assert (radioeff.flux(exposure, verdicts).flux > 0).all()


def test_the_gaussian_refusal_looks_only_at_the_angles_asked_for():
    with pytest.raises(radioeff.InputError, match="grows with distance"):
        radioeff.load_workflow(small(grid={"lg_energy": 18.7}))
    assert radioeff.load_workflow(small(grid={"lg_energy": 18.7, "zenith_min_deg": 40})).grid.zenith[0] == 40
    assert (
        radioeff.load_workflow(small(grid={"zenith_min_deg": 0})).fingerprint
        == radioeff.load_workflow(small()).fingerprint
    )
