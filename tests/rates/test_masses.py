"""Primaries by mass: their distributions of Xmax, their field, and the results that are averaged over them."""

import numpy as np
import pandas as pd
import pytest
from helpers import small
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import radioeff
from radioeff import InputError, Showers
from radioeff.cosmic_rays.composition import Gumbel, covering_xmax_g_cm2, field_factor, load_composition
from radioeff.cosmic_rays.mass_weights import MassWeights
from radioeff.engine.engine import Engine
from radioeff.reductions.folding import with_field_factor
from radioeff.workflow.schema import VariationKeys

GRID = {"lg_energy": [17.2, 17.4, 17.6], "xmax_g_cm2": "auto"}


def random_xmax(mass, lg_energy, rng):
    """If G has the gamma distribution with shape λ and mean 1, then μ − σ ln G has the Gumbel distribution."""
    mu, sigma, shape = Gumbel.of(mass, lg_energy)
    return mu - sigma * np.log(rng.gamma(shape, 1 / shape))


@pytest.mark.parametrize(("mass", "mean", "width", "factor"), [(1, 741, 63, 1), (56, 640, 18, 0.91)])
def test_published_means_and_widths(mass, mean, width, factor):
    gumbel, shares = Gumbel.of(mass, 17.8), (np.arange(20000) + 0.5) / 20000
    xmax = gumbel.quantile_g_cm2(shares)
    assert (round(xmax.mean()), round(xmax.std())) == (mean, width)
    assert_allclose(gumbel.share_below(xmax), shares, atol=1e-9)
    assert field_factor(mass) == pytest.approx(factor)


def test_the_values_of_auto_never_change_because_stores_rest_on_them():
    assert covering_xmax_g_cm2([16.75, 19], 1030).tolist() == [510, 605, 700, 820, 980]
    assert covering_xmax_g_cm2([17, 18], 600).tolist() == [540, 580, 620, 660, 700, 740, 780, 860, 980]
    for ground_g_cm2 in (600, 1030):
        for lg_energy in np.arange(14, 22.1, 0.5):
            nodes = covering_xmax_g_cm2([lg_energy], ground_g_cm2)
            assert MassWeights.of("mixed", np.array([lg_energy]), nodes).outside < 0.03


@pytest.mark.parametrize(
    "nodes", [[510, 605, 700, 820, 980], [600, 601, 650, 700, 750, 800, 1000], range(400, 1200, 25)]
)
def test_weights_average_a_smooth_function(nodes):
    nodes, rng = np.array(nodes, float), np.random.default_rng(0)
    weights = MassWeights.of("mixed", np.array([17.8]), nodes)
    for mass, (row,) in zip(weights.masses, weights.of_xmax, strict=True):
        plain = np.cos((random_xmax(np.full(50000, mass), 17.8, rng) - 600) / 250).mean()
        assert row.sum() == pytest.approx(1) and row @ np.cos((nodes - 600) / 250) == pytest.approx(plain, rel=0.01)


@pytest.mark.parametrize(
    ("composition", "message"),
    [
        ("protons", "one of: proton, iron, mixed"),
        ({"component": [{"mass": 56, "mu_g_cm2": 600}]}, "remove mu_g_cm2"),
        ({"component": [{"name": "iron"}]}, "needs a mass number"),
        ({"component": [{"mass": 0}]}, "mass"),
    ],
)
def test_bad_compositions(composition, message):
    with pytest.raises(InputError, match=message):
        load_composition(composition)


@pytest.mark.slow
def test_showers_thrown_with_masses_give_the_rate_and_the_mass_bias(client):
    workflow, rng = radioeff.load_workflow(small(grid=GRID)), np.random.default_rng(0)
    found = radioeff.rate(workflow, None, client, power_law=(1e-16, 18, 3), precision=0.03)
    count, half_m, sine_squared = 60000, 1300, np.sin(np.radians(workflow.grid.zenith[-1])) ** 2
    centre_m = workflow.detector.antennas_m[:, :2].mean(axis=0)[:, None]
    zenith, azimuth = np.degrees(np.arcsin(np.sqrt(rng.uniform(0, sine_squared, count)))), rng.uniform(0, 360, count)
    offsets_m = rng.uniform(-half_m, half_m, (2, count))
    thrown_km2_sr = (2 * half_m / 1e3) ** 2 * np.pi * sine_squared

    def triggers(mass, factor, lg_energy):
        detector = workflow.varied(VariationKeys(name="primary", field_scale=factor))
        showers = Showers(lg_energy, random_xmax(mass, lg_energy, rng), zenith, azimuth, *(centre_m + offsets_m))
        p = Engine(detector, workflow.mean_method).showers(showers)[0]
        assert p[abs(offsets_m).max(axis=0) > 0.97 * half_m].max() < 0.01
        return p

    lg_energy = rng.uniform(17.2, 17.6, count)
    per_day = 1e-16 * 1e18 * 10 ** (-2 * (lg_energy - 18)) * np.log(10) * 0.4 / 365.25 * thrown_km2_sr
    events = per_day * (triggers(1, 1, lg_energy) + triggers(56, 0.91, lg_energy)) / 2
    allowed = np.hypot(found.total_events_per_day_error, 3 * events.std() / count**0.5)
    assert abs(found.total_events_per_day - events.mean()) < allowed < 0.05 * events.mean()

    protons, iron = (triggers(*primary, np.full(count, 17.2)) for primary in ((1, 1), (56, 0.91)))
    bias = protons.mean() / iron.mean()
    sigma = (protons - bias * iron).std() / iron.mean() / count**0.5
    assert abs(found.mass_bias[0] - bias) < np.hypot(found.mass_bias_error[0], 3 * sigma)


@pytest.mark.slow
def test_a_store_remembers_auto_and_gives_iron_its_weaker_field(client, tmp_path):
    keys = small(grid=GRID)
    store, weaker = tmp_path / "a.zarr", tmp_path / "b.zarr"
    assert "xmax" in radioeff.run(keys, store, client).dims
    mixed, protons, iron = (radioeff.aperture(store, composition=name) for name in (None, "proton", "Iron"))
    assert_allclose(mixed.aperture_total, (protons.aperture_total + iron.aperture_total) / 2, rtol=1e-3)
    assert_allclose(mixed.mass_bias, protons.aperture_total / iron.aperture_total, rtol=1e-6)
    shifted = np.array(GRID["lg_energy"]) + np.log10(0.91)
    depths = radioeff.load_workflow(keys).grid.xmax
    direct = radioeff.run(small(grid={"lg_energy": shifted, "xmax_g_cm2": depths}), weaker, client).aperture_total
    weights = MassWeights.of("iron", np.array(GRID["lg_energy"]), depths).total
    assert_allclose(iron.aperture_total, (direct * weights).sum("xmax"), rtol=0.02)
    default, named = (
        radioeff.exposure(store, None, client, live_time="1 yr", level=0.5, composition=name)
        for name in (None, "mixed")
    )
    assert default.exposure.any() and default.exposure.equals(named.exposure)


def test_flags_take_xmax_and_the_field_from_the_mass():
    workflow, rng, count = radioeff.load_workflow("tunka-rex"), np.random.default_rng(0), 2000
    shower = {"lg_energy": 17.1, "zenith": 35.0, "azimuth": 270.0, "core_east": 50.0, "core_north": 20.0}
    found = radioeff.validate(workflow, pd.DataFrame(shower | {"mass": [1, 56], "triggered": [1, 0]}))
    for p, (mass, factor) in zip(found.shower_model.values, ((1, 1), (56, 0.91)), strict=True):
        detector = workflow.varied(VariationKeys(name="primary", field_scale=factor))
        showers = Showers(17.1, random_xmax(np.full(count, mass), 17.1, rng), 35.0, 270.0, 50.0, 20.0)
        assert 0.05 < p < 0.95 and p == pytest.approx(
            Engine(detector, workflow.mean_method).showers(showers)[0].mean(), abs=0.01
        )


@pytest.mark.parametrize("lowest", [1e-7, 0.9e-4, 1.1e-4, 1e-3, 0.02])
def test_a_faint_efficiency_goes_on_below_the_lowest_energy(lowest):
    nodes = np.array([17.0, 17.5, 18.0])

    def efficiency(lg_energy):
        return expit(logit(lowest) + 12 * (lg_energy - 17))

    found = with_field_factor(efficiency(nodes), nodes, nodes[:1], 0.91)
    assert found == pytest.approx(efficiency(17 + np.log10(0.91)), rel=0.05)


def test_the_error_covers_the_extrapolation_of_iron_below_the_grid(client, tmp_path):
    """The same energy is once the lowest of its grid, and once has close neighbours to interpolate between."""
    apertures = []
    for name, lg_energy in (("lowest", [17.0, 17.3, 17.6]), ("inner", [16.95, 17.0, 17.3])):
        keys = small(grid={"lg_energy": lg_energy, "xmax_g_cm2": [550, 600, 650, 700]}, trigger={"min_antennas": 4})
        radioeff.run(keys, tmp_path / f"{name}.zarr", client)
        apertures.append(radioeff.aperture(tmp_path / f"{name}.zarr", composition="iron").sel(lg_energy=[17.0, 17.3]))
    lowest, inner = apertures
    own_error = lowest.aperture_total_error - inner.aperture_total_error
    assert abs(lowest.aperture_total - inner.aperture_total)[0] < own_error[0]
    assert abs(own_error[1]) < 0.1 * inner.aperture_total_error[1]
