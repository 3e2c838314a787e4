"""The exposure after the cuts of [reconstruction], and the same cuts on events."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import radioeff
from radioeff.cosmic_rays.composition import Gumbel
from radioeff.errors import InputError, warnings_in
from radioeff.fluxes import measured_share
from radioeff.fluxes.cuts import cuts_digest
from radioeff.model.conditions import Primary
from radioeff.model.geometry import Showers
from radioeff.model.measurement import judge
from radioeff.model.signals import AntennaSignals

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = {"lg_energy": [17.6, 17.8], "xmax_g_cm2": [650], "zenith_step_deg": 10, "azimuth_step_deg": 30}
SMALL = {"preset": "tunka-rex", "grid": GRID | {"core_step_m": 70}}
EIGHT = {"clock_ns": 5, "min_antennas": 8}
ERRORS = {"clock_ns": 5, "max_direction_deg": 0.5, "max_energy_error": 0.15, "max_core_m": 25}
EVENTS = {"lg_energy": [17.7, 17.71, 17.72, 17.73]} | {
    name: [value] * 4 for name, value in {"zenith": 45, "azimuth": 90, "core_x": 0, "core_y": 0}.items()
}


def exposure_of(keys, *output, **options):
    return radioeff.exposure(keys, *output, **{"live_time": "1yr", "level": 0.3, "measured": True} | options)


@pytest.fixture
def few_showers(monkeypatch):
    monkeypatch.setattr(measured_share, "_GROUPS", 4)
    monkeypatch.setattr(measured_share, "_SHOWERS_PER_GROUP", 32)


def test_a_cut_on_antennas_is_a_stricter_trigger(tmp_path):
    keys = SMALL | {"reconstruction": EIGHT}
    radioeff.run(SMALL, tmp_path / "run.zarr")
    with pytest.raises(InputError, match="has no such section"):
        exposure_of(tmp_path / "run.zarr")
    radioeff.run(keys, tmp_path / "run.zarr")  # a finished store takes up new cuts
    found, plain = exposure_of(tmp_path / "run.zarr"), exposure_of(keys, measured=False)
    stricter = exposure_of(SMALL | {"trigger": {"min_antennas": 8}}, measured=False)
    assert found.exposure == stricter.exposure < plain.exposure and found.mean_efficiency == stricter.mean_efficiency
    assert "exposure --measured" in plain.attrs["warnings"] and "ignores" not in found.attrs["warnings"]
    assert cuts_digest(plain) == cuts_digest(exposure_of(SMALL, measured=False))
    assert cuts_digest(found) != cuts_digest(stricter)
    selected = radioeff.select(found, EVENTS | {"n_antennas": [8, 7, None, 30]}, workflow=keys)
    assert selected.rejected_by.values.tolist() == ["", "antennas", "antennas", ""]
    with pytest.raises(InputError, match="holds no hits"):
        exposure_of(radioeff.lazy_cube(keys))


def test_cuts_on_errors_resume_and_apply_to_events(tmp_path, few_showers):
    keys, path = SMALL | {"reconstruction": ERRORS}, tmp_path / "exposure.zarr"
    first = exposure_of(keys, path)
    lost, *kept = sorted(tmp_path.glob("exposure.maps/*.measured/*"))
    lost.rename(tmp_path / "lost")
    written = [one.stat().st_mtime_ns for one in kept]
    assert exposure_of(keys, path).measured_share == first.measured_share < 1
    assert lost.exists() and written == [one.stat().st_mtime_ns for one in kept]
    assert (
        exposure_of(SMALL | {"reconstruction": ERRORS | {"max_core_m": 10}}, path).measured_share < first.measured_share
    )

    errors = {"direction_error [arcmin]": [20, 40, 20, 20], "energy_error": [0.1, 0.1, -999, 0.16]}
    selected = radioeff.select(first, EVENTS | errors)
    assert selected.rejected_by.values.tolist() == ["", "direction_error", "energy_error", "energy_error"]
    assert "could not apply antennas ≥ 5, core_error ≤ 25 m" in "".join(warnings_in(selected.attrs))
    with pytest.raises(InputError, match="a share of the energy"):
        radioeff.select(first, EVENTS | {"energy_error": [10, 12, 14, 16]})


def test_a_weight_chooses_the_showers_whose_share_counts(few_showers):
    keys, zenith_deg = SMALL | {"reconstruction": ERRORS | {"max_core_m": 12}}, np.arange(0.0, 51, 10)
    rising = xr.DataArray((zenith_deg / 50) ** 4, {"zenith": zenith_deg})
    plain, halved, inclined = (exposure_of(keys, weight=weight) for weight in (None, 0.5, rising))
    assert halved.mean_efficiency.item() == pytest.approx(plain.mean_efficiency.item() / 2)
    assert abs(inclined.measured_share - plain.measured_share) > 0.02


def test_a_bin_in_which_nothing_is_measured(few_showers):
    keys = SMALL | {"reconstruction": ERRORS | {"max_core_m": 0.01}, "variations": [{"name": "a", "field_scale": 2}]}
    exposure = exposure_of(keys)
    assert exposure.mean_efficiency == 0 and "Few drawn showers" in exposure.attrs["warnings"]
    assert radioeff.expected_events(exposure, "auger", energy_resolution=0.2).events == 0


def mock_events(workflow, detector, primaries, thrown, lowest, rng):
    """Throw E⁻³ onto the fiducial circle. The plain model draws each station's and each antenna's hit, and no cut."""
    parts, count, host = [], 5_000, workflow.host
    for primary in primaries * (thrown // count // len(primaries)):
        lg_energy = lowest - np.log10(1 - rng.random(count)) / 2
        core_m = workflow.fiducial.radius_m * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
        zenith = np.degrees(np.arcsin(np.sqrt(rng.random(count)) * np.sin(np.radians(50))))
        xmax = Gumbel.of(primary.mass_number, lg_energy).quantile_g_cm2(rng.random(count))
        rows = np.column_stack([lg_energy, xmax, zenith, rng.uniform(0, 360, count), core_m.real, core_m.imag])
        rows = rows[lg_energy < 18.3]
        if host:
            distances_m = host.distances_m(Showers(*rows.T))
            p = host.hit_probability(Showers(*rows.T[..., None]), distances_m, primary.mass_number)
            rows = rows[(rng.random(p.shape) < p).sum(axis=1) >= host.min_stations]
        signals = AntennaSignals(detector.for_primary(primary), Showers(*rows.T))
        p = signals.hit_probabilities()
        verdict = judge(
            rng.random(p.shape) < p, signals, workflow.measurement if any(workflow.measurement.cuts) else None
        )
        parts.append(np.column_stack([rows, verdict.hit_count, *verdict.resolutions[:3]])[verdict.triggered])
    names = "lg_energy xmax zenith azimuth core_east core_north antennas direction_error core_error energy_error"
    return pd.DataFrame(np.vstack(parts), columns=names.split()).replace(np.inf, np.nan)


STATIONS_M = [[r * np.cos(turn), r * np.sin(turn), 0] for r in (60, 150) for turn in np.arange(4) * np.pi / 2]
HOST = {"stations_m": STATIONS_M, "min_stations": 5, "area_m2": 0.1, "threshold_mip": 1, "energy_uncertainty": 0}
HYBRID = {"clock_ns": 5, "host_direction_deg": 1, "host_core_m": 10, "max_energy_error": 0.14}
CLOSURES = {
    "antennas": {"reconstruction": EIGHT},
    "errors": {
        "reconstruction": ERRORS | {"max_direction_deg": 0.8, "max_energy_error": 0.2, "max_core_m": 40},
        "variations": [{"name": "weak", "field_scale": 0.8}],
    },
    "host": {"reconstruction": HYBRID, "particles": HOST, "trigger": {"min_antennas": 1}},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CLOSURES)
def test_closure(case):
    """A third of the antennas is off for half the time. With a variation, the varied detector is the true one."""
    rng, thrown, lowest, radius_km = np.random.default_rng(1), 120_000, 17.05, 0.25
    grid = {"lg_energy": [17.3, 17.4, 17.55, 17.8], "xmax_g_cm2": "auto", "azimuth_step_deg": 15}
    keys = {"preset": "tunka-rex", "array": {"grid": "square", "count": 25, "spacing_m": 120}}
    keys |= {"grid": grid | {"core_step_m": 23}, "fiducial": {"radius_m": 1000 * radius_km}}
    workflow = radioeff.load_workflow(keys | CLOSURES[case])
    is_off, start = np.arange(25) % 3 == 0, np.datetime64("2020-01-01T00:00:00")
    times = start + np.timedelta64(31_557_600 // 2, "s") * np.arange(3)
    periods = {"start": times[:2], "stop": times[1:], "off": ["", " ".join(np.array(workflow.layout.names)[is_off])]}
    exposure = exposure_of(workflow, live_time=None, periods=periods, level=0.1, cut="region", composition="mixed")

    variations = workflow.settings.variations
    detector, primaries = (
        workflow.varied(variations[0]) if variations else workflow.detector,
        [Primary(), Primary(56, 0.91)],
    )
    events = pd.concat(
        mock_events(workflow, one, primaries, thrown // 2, lowest, rng).assign(time=time)
        for one, time in zip([detector, detector.only(~is_off)], times, strict=False)
    )
    true_flux = 2 * thrown * 10 ** (2 * lowest - 3 * exposure.lg_energy.values)
    true_flux /= (np.pi * radius_km * np.sin(np.radians(50))) ** 2
    for resolution in (0.2, None):
        scatter = rng.normal(0, resolution or 0, len(events)) / np.log(10)
        selected = radioeff.select(exposure, events.assign(lg_energy=events.lg_energy + scatter))
        flux = radioeff.flux(exposure, selected, energy_resolution=resolution)
        ratio = (flux.flux_systematic_high if variations else flux.flux) / true_flux
        assert (abs(ratio - 1) < 0.02 + 2 / np.sqrt(flux.events)).all()
    accepted = events[selected.selected.values]
    typical = np.mean([Gumbel.of(mass, accepted.lg_energy).typical_values_g_cm2(8) for mass in (1, 56)], axis=(0, 1))
    shifts = (accepted.xmax - typical).groupby(np.digitize(accepted.lg_energy, grid["lg_energy"]))
    assert variations or (abs(shifts.mean() - exposure.xmax_mean_shift.values) < 2 + 2 * shifts.sem()).all()
