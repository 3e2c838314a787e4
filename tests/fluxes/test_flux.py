"""Exposure, selection and flux."""

import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PRESET, chunk_files, flip_bit, method, small, snapshot
from numpy.testing import assert_allclose, assert_array_equal

import radioeff
from radioeff import InputError, RunError
from radioeff.engine.engine import Engine
from radioeff.model.geometry import Showers

YEAR = np.timedelta64(31_557_600, "s")
START = np.datetime64("2020-01-01T00:00:00")
BROKEN = ["1", "26", "45", "2", "27", "46", "3", "28", "47", "9", "34", "53"]
BINS = [17.2, 17.35, 17.5, 17.8, 18.3]
INDEX = 2.7


def thrown(count, rng):
    """A power law, isotropic onto a flat square for one year; and its true flux."""
    low_ev, high_ev, side_km, sin_squared = 10**17.1, 10**18.35, 1.0, np.sin(np.radians(55)) ** 2
    span = low_ev ** (1 - INDEX) - high_ev ** (1 - INDEX)
    events = {
        "energy_GeV": (low_ev ** (1 - INDEX) - span * rng.uniform(size=count)) ** (1 / (1 - INDEX)) / 1e9,
        "xmax": np.full(count, 650.0),
        "zenith": np.degrees(np.arcsin(np.sqrt(rng.uniform(0, sin_squared, count)))),
        "azimuth": rng.uniform(0, 360, count),
        "core_east": rng.uniform(-500, 500, count),
        "core_north": rng.uniform(-500, 500, count),
        "time": START + (rng.uniform(size=count) * YEAR).astype("timedelta64[s]"),
    }
    return (
        pd.DataFrame(events),
        lambda lg_energy: count * (INDEX - 1) / span * 10 ** (-INDEX * lg_energy) / (side_km**2 * np.pi * sin_squared),
    )


def detected(events, rng, broken):
    showers = np.array([np.log10(events.energy_GeV) + 9, *events.iloc[:, 1:6].to_numpy().T])
    efficiency = Engine(PRESET.detector, method()).showers(Showers(*showers))[0]
    weakened = PRESET.detector.only(~np.isin(PRESET.layout.names, BROKEN))
    efficiency[broken] = Engine(weakened, method()).showers(Showers(*showers[:, broken]))[0]
    return events.assign(truth=efficiency)[rng.uniform(size=len(events)) < efficiency]


@pytest.mark.slow
@pytest.mark.parametrize(("failing", "level"), [(True, 0.98), (False, 0.5)])
def test_closure(preset_store, client, failing, level):
    rng = np.random.default_rng(0)
    events, true_flux = thrown(600_000, rng)
    events = detected(events, rng, failing & (events.time >= START + YEAR // 3).to_numpy())
    periods = {
        "start": START + YEAR * np.array([0, 1]) // 3,
        "stop": START + YEAR * np.array([1, 3]) // 3,
        "off": ["", " ".join(BROKEN)],
    }
    when = {"periods": periods} if failing else {"live_time": "1 yr"}
    exposure = radioeff.exposure(preset_store, None, client, bins=BINS, xmax=650, level=level, **when)
    selected = radioeff.select(exposure, events)
    flux = radioeff.flux(exposure, selected)

    centres = flux.lg_energy.values
    assert flux.events.min() > 3000 and flux.spectral_index[0] == pytest.approx(INDEX, abs=0.021)
    assert (abs(flux.flux / true_flux(centres) - 1) < 0.005 + 3 / np.sqrt(flux.events)).all()
    expected = radioeff.expected_events(exposure, power_law=(true_flux(18.0), 18.0, INDEX))
    assert (abs(flux.events / expected.events_per_year - 1) < 0.005 + 3 / np.sqrt(flux.events)).all()
    known = np.isfinite(selected.efficiency.values)
    assert_allclose(selected.efficiency[known], selected.truth[known], atol=1e-6)

    # Without the circle, and so with the whole sky's aperture, the lowest bin comes out far too low.
    uncut = np.isin(selected.rejected_by, ["", "circle"]) & (np.log10(selected.energy_GeV) + 9 < BINS[1])
    per_event = (flux.flux / flux.events * flux.exposure * flux.mean_efficiency)[0] / (
        np.pi * 0.45**2 * np.pi * np.sin(np.radians(50)) ** 2
    )
    assert uncut.sum() * per_event / true_flux(centres[0]) < 0.9


@pytest.fixture(scope="module")
def exposure(preset_store, tmp_path_factory):
    path = tmp_path_factory.mktemp("exposure") / "exposure.zarr"
    radioeff.exposure(preset_store, path, live_time="730.5 d", xmax=650)
    return path


def test_exposure_is_live_time_times_the_aperture_at_the_lower_edge(exposure, preset_store):
    stored = radioeff.aperture(preset_store).aperture_circle.sel(level=0.98)
    assert_allclose(xr.open_zarr(exposure).exposure, 2 * stored.sel(xmax=650)[:-1], rtol=1e-9)
    for_any_xmax = radioeff.exposure(preset_store, live_time="1yr")
    assert_allclose(for_any_xmax.exposure[1:], stored.min("xmax")[1:-1], rtol=0.01)
    narrow = radioeff.exposure(
        preset_store, live_time="2yr", composition={"component": [{"mu_g_cm2": 650, "sigma_g_cm2": 0.1}]}
    )
    assert_allclose(narrow.exposure[1:], 2 * stored.sel(xmax=650)[1:-1], rtol=1e-3)


EVENTS = """id,note,lg_energy,zenith,azimuth,core_east,core_north
007,"=cmd, and more",17.3,45,90,0,450
2,low,16.9,45,90,0,0
3,steep,17.4,50.01,90,0,0
4,far,17.4,45,90,400,-400
5,along B,17.4,20,275,0,0
6,top edge,18.3,45,90,0,0
"""


def test_select_names_the_cut_and_keeps_the_columns(exposure, tmp_path):
    (tmp_path / "events.csv").write_text(EVENTS)
    radioeff.select(exposure, tmp_path / "events.csv", tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["rejected_by"] for row in rows] == ["", "energy", "zenith", "fiducial", "circle", "energy"]
    assert (rows[0]["id"], rows[0]["note"], rows[0]["selected"]) == ("007", "'=cmd, and more", "True")
    assert float(rows[4]["efficiency"]) == pytest.approx(PRESET.detector.mean(Showers(17.4, 650, 20, 275)), abs=1e-5)
    radioeff.select(exposure, tmp_path / "out.csv", tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "out.csv").read_text()


@pytest.mark.parametrize("ending", ["csv", "ecsv", "json"])
def test_poisson_intervals_and_upper_limits(exposure, tmp_path, ending):
    (tmp_path / "events.csv").write_text(EVENTS.replace(", and", "").replace(",", ";").replace(".", ","))
    radioeff.select(exposure, tmp_path / "events.csv", tmp_path / f"out.{ending}")
    flux = radioeff.flux(exposure, tmp_path / f"out.{ending}")
    assert flux.events.values.tolist() == [0, 1, 0, 0, 0]
    one, empty = flux.isel(lg_energy=1), flux.isel(lg_energy=4)
    assert_allclose([one.flux_low / one.flux, one.flux_high / one.flux], [0.173, 3.300], atol=1e-3)  # Gehrels (1986)
    assert_allclose(one.flux_bin_average * one.exposure * one.mean_efficiency * (10**17.5 - 10**17.3), 1)
    under_the_cube_law = 10 ** (3 * 18.15) * (10**-36 - 10**-36.6) / 2
    assert_allclose(
        empty.flux_upper_limit * empty.exposure * empty.mean_efficiency * under_the_cube_law, 2.3026, rtol=1e-4
    )
    assert np.isnan([one.flux_upper_limit, empty.flux_low]).all()


def test_azimuth_conventions_agree(exposure):
    rng = np.random.default_rng(1)
    events = {
        "lg_energy": np.full(200, 17.35),
        "zenith": rng.uniform(0, 50, 200),
        "core_east": np.zeros(200),
        "core_north": np.ones(200),
    }
    azimuth = rng.uniform(0, 360, 200)
    ours = radioeff.select(exposure, events | {"azimuth": azimuth})
    for convention, written in (("compass", 90 - azimuth), ("CORSIKA", azimuth - 270 - 2.76)):
        other = radioeff.select(exposure, events | {"azimuth_rad": np.radians(written)}, azimuth_convention=convention)
        assert_array_equal(other.selected, ours.selected)
        assert_allclose(other.efficiency, ours.efficiency, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("energy,zenith,azimuth,x0,y0\n2e8,30,40,0,0", r"energy=energy\[GeV\]. makes it 2e\+17 eV"),
        ("lg_energy,zenith,azimuth,x0,y0\n17.5,0.6,4.1,0,0", "radians"),
        ("lg_energy,zenith,azimuth,x0,y0\n17.5,,40,0,0", "line 2: zenith is empty"),
        ("lg_energy,zenith,azimuth,x0\n17.5,30,40,0", "no column core_north"),
    ],
)
def test_doubtful_events_are_refused(exposure, tmp_path, text, words):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        radioeff.select(exposure, tmp_path / "events.csv")


def test_flux_refuses_events_selected_with_other_cuts(exposure, preset_store, tmp_path):
    (tmp_path / "events.csv").write_text(EVENTS)
    selected = radioeff.select(radioeff.exposure(preset_store, live_time="1yr", level=0.5), tmp_path / "events.csv")
    with pytest.raises(InputError, match="with this exposure"):
        radioeff.flux(exposure, selected)
    with pytest.raises(InputError, match="select first"):
        radioeff.flux(exposure, tmp_path / "events.csv")


@pytest.mark.parametrize("model", ["H3a", "h4a", "GST3", "GST4"])
def test_crflux_units(exposure, model):
    """About 40 cosmic rays above 1 EeV reach a km² per steradian and year, give or take a factor of two."""
    expected = radioeff.expected_events(exposure, model).isel(lg_energy=-1)
    assert 20 < expected.events / expected.exposure / (1 - 10**-0.6) < 80
    assert expected.events_per_year == expected.events / 2


def test_each_configuration_is_computed_once_and_resumes(small_store, tmp_path, client):
    periods = tmp_path / "periods.csv"
    periods.write_text(
        "start;stop;off\n2020-01-03;2020-01-04;2, 1\n2020-01-01;2020-01-02;1 2\n2020-01-02;2020-01-03;\n"
    )
    result = radioeff.exposure(small_store, tmp_path / "e.zarr", client, periods=periods)
    assert_allclose(result.live_time * 365.25, [1, 2])
    (maps,) = (tmp_path / "e.maps").iterdir()
    assert radioeff.open(maps).sizes["varied"] == 1 and "efficiency" not in radioeff.open(maps)
    chunk_files(maps, "varied_sky_efficiency")[0].unlink()
    before = snapshot(maps / "sky_efficiency")
    xr.testing.assert_equal(radioeff.exposure(small(), tmp_path / "e.zarr", client, periods=periods), result)
    assert snapshot(maps / "sky_efficiency") == before
    flip_bit(tmp_path / "e.zarr/exposure/c.0")
    with pytest.raises(RunError, match="damaged"):
        radioeff.expected_events(tmp_path / "e.zarr", "H3a")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            "2020-01-01,2020-02-01,\n2020-01-31,2020-03-01,",
            "line 3: this period overlaps the one on line 2 by 86,400 s",
        ),
        ("2020-01-01,2020-02-01,1 99", "line 2: the layout has no antenna '99'"),
        ("01/02/2020,03/04/2020,", "ambiguous"),
        ("2020-02-01,2020-01-01,", "later than the start"),
    ],
)
def test_bad_periods(small_store, tmp_path, rows, words):
    (tmp_path / "periods.csv").write_text(f"start,stop,off\n{rows}")
    with pytest.raises(InputError, match=words):
        radioeff.exposure(small_store, periods=tmp_path / "periods.csv")


def test_a_tiny_overlap_is_counted_once(small_store):
    periods = {"MJD_start": [58001.767, 58001.1, 58001.434], "MJD_stop": [58002.1, 58001.433, 58001.767006]}
    with pytest.warns(radioeff.RadioeffWarning, match="overlap by 0.52 s"):
        result = radioeff.exposure(small_store, periods=periods)
    assert result.live_time.item() * 365.25 == pytest.approx(0.999, abs=1e-7)


def test_an_exposure_replaces_nothing_else(store):
    with pytest.raises(InputError, match="left alone"):
        radioeff.exposure(store, store, live_time="1yr")
    with pytest.raises(InputError, match="unit"):
        radioeff.exposure(store, live_time="365")
