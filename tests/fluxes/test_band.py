"""The systematic band: showers that a varied detector sees, selected with the nominal cuts, give the band's edge."""

import re

import numpy as np
import pandas as pd
import pytest

import radioeff
from radioeff.cosmic_rays.composition import Gumbel
from radioeff.engine.engine import Engine
from radioeff.fluxes.bins import read_exposure
from radioeff.formats.tables.export import render, rows_of
from radioeff.model.geometry import Showers

BINS = [17.15, 17.3, 17.45, 17.6]
WEAK = {"name": "weak", "field_scale": 0.75, "antennas_off": ["1", "2"]}
STRONG = {"name": "strong", "field_scale": 1.2}
PLAIN = {"preset": "tunka-rex", "grid": {"lg_energy": BINS, "xmax_g_cm2": [650]}}
VARIED = PLAIN | {"variations": [WEAK, STRONG]}
OUTAGE = [str(name) for name in range(2, 14)]
PERIODS = {"start": ["2020-01-01", "2020-07-02"], "stop": ["2020-07-02", "2021-01-01"], "off": [" ".join(OUTAGE), ""]}
LOWEST, RADIUS_KM, SIN_SQUARED = 16.75, 0.45, np.sin(np.radians(50)) ** 2


def detected(keys, variation, count, rng, off=(), xmax=650.0):
    """Throw E⁻³ onto the fiducial circle, and keep the showers that the varied detector sees."""
    changed = variation | {"antennas_off": sorted({*variation.get("antennas_off", []), *off})}
    workflow = radioeff.load_workflow(keys | {"variations": [changed]})
    core = 1000 * RADIUS_KM * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    events = pd.DataFrame(
        {
            "lg_energy": LOWEST - np.log10(1 - rng.random(count)) / 2,
            "xmax": xmax,
            "zenith": np.degrees(np.arcsin(np.sqrt(rng.uniform(0, SIN_SQUARED, count)))),
            "azimuth": rng.uniform(0, 360, count),
            "core_east": core.real,
            "core_north": core.imag,
        }
    ).query("lg_energy < 18.2")
    engine = Engine(workflow.varied(workflow.settings.variations[0]), workflow.mean_method)
    return events[rng.random(len(events)) < engine.showers(Showers(*events.to_numpy().T))[0]]


def assert_closure(exposure, events, thrown, end, **options):
    """Check that the counts lie on one end of their band, and the true flux on the other end of its own."""
    at_1e18 = 2 * thrown * 10 ** (2 * LOWEST - 3 * 18) / (np.pi**2 * RADIUS_KM**2 * SIN_SQUARED)
    at_1e18 /= float(exposure.live_time.sum())
    flux = radioeff.flux(exposure, radioeff.select(exposure, events), **options)
    expected = radioeff.expected_events(exposure, power_law=(at_1e18, 18, 3), **options)
    edge = flux[f"flux_systematic_{'high' if end == 'low' else 'low'}"]
    tolerance = 0.01 + 3 / np.sqrt(flux.events)
    assert (abs(flux.events / expected[f"events_{end}"] - 1) < tolerance).all()
    assert (abs(edge / expected.flux - 1) < tolerance).all()
    assert abs(flux.flux / expected.flux - 1)[0] > 2 * tolerance[0]  # the nominal flux would fail


@pytest.fixture(scope="module")
def exposure():
    return radioeff.exposure(VARIED, live_time="1yr", level=0.5)


def test_closure(exposure):
    assert_closure(exposure, detected(PLAIN, WEAK, 300_000, np.random.default_rng(1)), 300_000, "low")


@pytest.mark.slow
def test_closure_for_a_stronger_detector():
    """The nominal detector is near its threshold here, so that a stronger one has something to gain."""
    exposure = radioeff.exposure(
        VARIED | {"grid": {"lg_energy": [16.9, 17.0, 17.1], "xmax_g_cm2": [650]}},
        live_time="1yr",
        level=0.1,
        cut="region",
    )
    assert_closure(exposure, detected(PLAIN, STRONG, 300_000, np.random.default_rng(1)), 300_000, "high")


@pytest.mark.slow
def test_coarse_energies_are_warned_of(exposure):
    keys = VARIED | {"grid": {"lg_energy": [17.0, 17.3, 17.6], "xmax_g_cm2": [650]}}
    assert (
        "At lg E 17.15, an end of the systematic band"
        in radioeff.exposure(keys, live_time="1yr", level=0.5).attrs["warnings"]
    )
    assert "systematic band" not in exposure.attrs["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("resolution", [None, 0.2])
def test_closure_with_an_outage_and_a_region(resolution):
    rng = np.random.default_rng(2)
    exposure = radioeff.exposure(VARIED, periods=PERIODS, level=0.5, cut="region")
    halves = [(OUTAGE, "2020-03-01"), ([], "2020-09-01")]
    events = pd.concat([detected(PLAIN, WEAK, 300_000, rng, off).assign(time=time) for off, time in halves])
    events["lg_energy"] += rng.normal(0, resolution or 0, len(events)) / np.log(10)
    assert_closure(exposure, events, 600_000, "low", energy_resolution=resolution)


@pytest.mark.slow
def test_closure_from_a_store_with_a_composition_and_a_horizon(tmp_path):
    rng = np.random.default_rng(3)
    keys = PLAIN | {"site": {"horizon": [[0, 55], [90, 50], [180, 20], [270, 30]]}}
    keys["grid"] = {"lg_energy": BINS, "xmax_g_cm2": [550, 600, 650, 700, 750]}
    radioeff.run(keys | {"variations": [WEAK], "output": {"cube": False}}, tmp_path / "run.zarr")
    composition = {"component": [{"name": "all", "fraction": 1, "mu_g_cm2": 650, "sigma_g_cm2": 30}]}
    path = tmp_path / "exposure.zarr"
    radioeff.exposure(tmp_path / "run.zarr", path, live_time="1yr", level=0.5, composition=composition)
    events = detected(keys, WEAK, 600_000, rng, xmax=rng.normal(650, 30, 600_000))
    assert_closure(read_exposure(path), events, 600_000, "low")


@pytest.mark.slow
def test_closure_for_iron():
    """Iron's field is 0.91 of a proton's, and the variation comes on top of that."""
    rng, thrown = np.random.default_rng(5), 600_000
    keys = VARIED | {"grid": {"lg_energy": [16.9, 17.0, 17.1], "xmax_g_cm2": "auto"}}
    exposure = radioeff.exposure(keys, live_time="1yr", level=0.1, cut="region", composition="iron")
    edges = np.linspace(400, 1000, 601)
    xmax = np.interp(rng.random(thrown), Gumbel.of(56, np.array(17.0)).share_below(edges), edges)
    events = detected(PLAIN, STRONG | {"field_scale": 0.91 * STRONG["field_scale"]}, thrown, rng, xmax=xmax)
    assert_closure(exposure, events, thrown, "high")


def test_the_nominal_columns_keep_their_values_and_places(exposure):
    plain = radioeff.exposure(PLAIN, live_time="1yr", level=0.5)
    events = detected(PLAIN, STRONG, 300, np.random.default_rng(4)).query("lg_energy < 17.45")

    def tables(source):
        return (
            source,
            radioeff.expected_events(source, power_law=(1, 18, 3)),
            radioeff.flux(source, radioeff.select(source, events)),
        )

    for without, banded in zip(tables(plain), tables(exposure), strict=True):
        before, after = (render(rows_of(table), "csv").splitlines()[0] for table in (without, banded))
        assert after.startswith(re.split(",systematic_|,provenance", before)[0] + ",")  # those come last
        for name in (name for name in without.data_vars if not name.startswith("systematic_")):
            np.testing.assert_array_equal(banded[name], without[name])
    empty = banded.isel(lg_energy=-1)
    assert empty.flux_systematic_high == 0 and empty.flux_upper_limit_systematic_high > empty.flux_upper_limit
    assert (exposure.exposure_low < exposure.exposure).all() and (exposure.exposure < exposure.exposure_high).all()
    assert "ignores" not in exposure.attrs["warnings"]
