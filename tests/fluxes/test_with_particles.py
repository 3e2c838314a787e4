"""Averages over masses, cuts, bands and fluxes for antennas that a particle array triggers."""

import numpy as np
import pandas as pd
import pytest

import radioeff
from radioeff.cosmic_rays.composition import Gumbel
from radioeff.engine.engine import Engine
from radioeff.errors import InputError, warnings_in
from radioeff.model.conditions import Primary
from radioeff.model.geometry import Showers

IRON = Primary(56, 0.91)
RING_M = [[r * np.cos(turn), r * np.sin(turn), 0] for r in (60, 150) for turn in np.arange(4) * np.pi / 2]
GRID = {"xmax_g_cm2": [600], "zenith_step_deg": 10, "azimuth_step_deg": 60, "core_step_m": 55}
# Both arrays are much smaller than the fiducial area, so they respond at the same cores.
STATIONS = {
    "preset": "tunka-rex",
    "array": {"grid": "square", "count": 9, "spacing_m": 80},
    "particles": {"stations_m": RING_M, "min_stations": 5, "area_m2": 0.5, "threshold_mip": 1},
    "grid": GRID | {"lg_energy": [17.1, 17.2, 17.3, 17.4]},
}
# The radio is fully efficient here. The host is so up to 30°, and loses the more inclined showers.
ROWS = [[e, z, min(p, q)] for e, p in [(17.7, 0), (17.9, 0), (18.1, 1), (19, 1)] for z, q in [(0, 1), (30, 1), (50, 0)]]
TABLE = {
    "preset": "tunka-rex",
    "detection": {"half_uv_m": 30},
    "particles": {"efficiency": ROWS},
    "grid": GRID | {"lg_energy": [17.9, 18.0, 18.1, 18.2], "core_step_m": 100},
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def true_cube_of_iron(keys, variation=None):
    workflow = radioeff.load_workflow(keys)
    detector = workflow.detector if variation is None else workflow.varied(workflow.settings.variations[variation])
    grid = workflow.grid
    cores = grid.cores(np.argwhere(grid.fiducial))
    return Engine(detector.for_primary(IRON), workflow.mean_method).grid(*grid.sky_axes.values(), cores)[0, :, 0]


@pytest.fixture(scope="module")
def table_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "table.zarr"
    radioeff.run(TABLE | {"variations": [{"name": "late", "particle_scale": 0.9}]}, path)
    return path


def test_iron_in_a_lazy_cube_with_weights():
    cube = radioeff.lazy_cube(STATIONS)
    folded = radioeff.fold_xmax(cube.assign(efficiency=cube.efficiency / 2), "iron").efficiency
    assert folded.chunks
    found, true = 2 * folded.values[..., cube.fiducial.values], true_cube_of_iron(STATIONS)
    assert found.sum(axis=(1, 2, 3))[1:] == pytest.approx(true.sum(axis=(1, 2, 3))[1:], rel=0.01)


def test_iron_in_sky_maps(tmp_path):
    radioeff.run(STATIONS | {"output": {"cube": False}}, tmp_path / "run.zarr")
    true = true_cube_of_iron(STATIONS).mean(axis=(1, 2, 3))
    found = radioeff.aperture(tmp_path / "run.zarr", composition="iron").sky_efficiency
    assert found.mean(["zenith", "azimuth"]).values == pytest.approx(true, rel=0.015)
    alone = radioeff.fold_xmax(radioeff.aperture(tmp_path / "run.zarr"), "iron")
    assert "can be 20 % too high" in alone.attrs["warnings"]
    assert alone.sky_efficiency.mean(["zenith", "azimuth"]).values == pytest.approx(true, rel=0.2)


def test_a_table_does_not_shift_with_the_field(table_store):
    reduced = radioeff.aperture(table_store, composition="iron")
    assert reduced.sky_efficiency.values == pytest.approx(true_cube_of_iron(TABLE).mean(axis=-1), abs=2e-3)
    of_protons = radioeff.aperture(table_store).isel(xmax=0)
    assert reduced.aperture_total_varied.values == pytest.approx(of_protons.aperture_total_varied.values, abs=2e-3)


def test_the_advice_on_the_cut_holds(table_store):
    def advice(result):
        return "".join(message for message in warnings_in(result.attrs) if "The circle at level" in message)

    assert "leaves 0 km² sr" in advice(radioeff.aperture(table_store))
    followed = radioeff.aperture(table_store, zenith_max=30)
    gain = float(followed.aperture_circle.sel(level=0.98).mean())
    assert f"--zenith-max 30 would leave {gain:.2g}" in advice(radioeff.aperture(table_store))
    assert gain > 0.2 and not advice(followed)
    assert "--zenith-max 30" in advice(radioeff.exposure(table_store, live_time="1yr"))
    assert "No direction reaches" in radioeff.aperture(table_store, lg_energy=[18.0]).attrs["warnings"]


def test_numerical_errors_hold_at_the_tables_border(table_store):
    """The efficiency is 1 up to 30°, and falls in a straight line to 0 at 50°, right up to the area's border."""
    zenith_deg = np.linspace(0, 50, 501)
    ring = np.pi * np.sin(np.radians(2 * zenith_deg)) * np.interp(zenith_deg, [30, 50], [1, 0])
    true = np.pi * 0.45**2 * np.trapezoid(ring, np.radians(zenith_deg))
    found = radioeff.aperture(table_store).sel(lg_energy=18.2, xmax=600)
    assert abs(found.aperture_total - true) < found.aperture_total_error < 0.05 * true


def test_a_table_holds_only_in_its_area(table_store):
    smaller = radioeff.aperture(table_store, fiducial={"radius_m": 225})
    assert smaller.aperture_total.values == pytest.approx(radioeff.aperture(table_store).aperture_total / 4, abs=2e-3)
    with pytest.raises(InputError, match="counts as 0"):
        radioeff.aperture(table_store, fiducial={"shape": "polygon", "vertices_m": [[0, 0], [440, 440], [440, 0]]})


def test_the_band_holds_the_hosts_uncertainty():
    """Up to 30°, the table rises by 5 per unit of lg E, so 10 % in energy moves it by about 0.2."""
    keys = TABLE | {"particles": {"efficiency": ROWS, "energy_uncertainty": 0.1}}
    exposure = radioeff.exposure(keys, live_time="1yr", level=0.1, zenith_max=30, bins=[17.99, 18.01])
    for end, scale in [("low", 0.9), ("high", 1.1)]:
        assert exposure[f"mean_efficiency_{end}"].item() == pytest.approx(0.5 + 5 * np.log10(scale), abs=0.005)
    expected = radioeff.expected_events(exposure, "auger")
    assert "particles at 0.9 times the energy" in expected.attrs["systematic_band"]
    assert expected.events_low < expected.events < expected.events_high


def mock_events(workflow, thrown, lowest, rng):
    """Throw E⁻³, half protons and half iron. Draw each station's and each antenna's hit from the plain model."""
    parts = []
    for primary in [Primary(), IRON] * (thrown // 100_000):
        count, detector, host = 50_000, workflow.detector.for_primary(primary), workflow.host
        lg_energy = lowest - np.log10(1 - rng.random(count)) / 2
        core_m = workflow.fiducial.radius_m * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
        zenith = np.arcsin(np.sqrt(rng.random(count)) * np.sin(np.radians(50)))
        xmax = Gumbel.of(primary.mass_number, lg_energy).quantile_g_cm2(rng.random(count))
        rows = np.column_stack(
            [lg_energy, xmax, np.degrees(zenith), rng.uniform(0, 360, count), core_m.real, core_m.imag]
        )
        rows = rows[lg_energy < 18.3]
        if host:
            p = host.hit_probability(
                Showers(*rows.T[..., None]), host.distances_m(Showers(*rows.T)), primary.mass_number
            )
            rows = rows[(rng.random(p.shape) < p).sum(axis=1) >= host.min_stations]
        p, _ = detector.response.moments(detector.signals_uv_m(Showers(*rows.T)) / detector.threshold_scale, None)
        parts.append(rows[(rng.random(p.shape) < p).sum(axis=1) >= 3])
    return pd.DataFrame(np.vstack(parts), columns=["lg_energy", "xmax", "zenith", "azimuth", "core_east", "core_north"])


@pytest.mark.slow
def test_closure_through_the_threshold():
    rng, thrown, lowest, radius_km = np.random.default_rng(1), 600_000, 16.8, 0.25
    grid = {"lg_energy": [17.0, 17.1, 17.2, 17.3, 17.45, 17.6], "xmax_g_cm2": "auto", "zenith_step_deg": 2}
    particles = STATIONS["particles"] | {"area_m2": 0.1, "energy_uncertainty": 0}
    keys = STATIONS | {"particles": particles, "fiducial": {"radius_m": 1000 * radius_km}}
    workflow = radioeff.load_workflow(keys | {"grid": grid | {"azimuth_step_deg": 20, "core_step_m": 23}})
    exposure = radioeff.exposure(workflow, live_time="1yr", level=0.05, cut="region", composition="mixed")
    events = mock_events(workflow, thrown, lowest, rng)
    true_flux = 2 * thrown * 10 ** (2 * lowest - 3 * exposure.lg_energy.values)
    true_flux /= (np.pi * radius_km * np.sin(np.radians(50))) ** 2
    assert exposure.mean_efficiency[0] < 0.25
    for resolution in (None, 0.2):
        measured = events.assign(lg_energy=events.lg_energy + rng.normal(0, resolution or 0, len(events)) / np.log(10))
        flux = radioeff.flux(exposure, radioeff.select(exposure, measured), energy_resolution=resolution)
        assert (abs(flux.flux / true_flux - 1) < 0.02 + 2 / np.sqrt(flux.events)).all()
