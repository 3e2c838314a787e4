"""Energy resolution, and event lists that contradict the model."""

import numpy as np
import pandas as pd
import pytest
from helpers import PRESET, method

import radioeff
from radioeff import InputError
from radioeff.engine.engine import Engine
from radioeff.model.geometry import Showers

BINS = [17.15, 17.3, 17.45, 17.6, 17.75, 17.9]
TABLE = {"lg_energy": [17.0, 18.0], "sigma": [0.25, 0.1], "bias": [0.08, -0.05]}


@pytest.fixture(scope="module")
def exposure(preset_store, client):
    return radioeff.exposure(preset_store, None, client, live_time="1yr", bins=BINS, xmax=650, level=0.5)


def detected(count, index_above, rng, lowest=16.75):
    """E⁻³ up to lg E 17.5, thrown onto the fiducial circle for a year; and the true flux."""
    edges = np.linspace(lowest, 18.3, 3001)

    def shape(lg_energy):
        return 10 ** (-np.where(lg_energy < 17.5, 3, index_above) * (lg_energy - 17.5))

    below = np.append(0, np.cumsum(shape((edges[1:] + edges[:-1]) / 2) * np.diff(10**edges)))
    sin_squared, core = (
        np.sin(np.radians(50)) ** 2,
        450 * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count)),
    )
    events = pd.DataFrame(
        {
            "lg_energy": np.interp(rng.uniform(0, below[-1], count), below, edges),
            "xmax": 650.0,
            "zenith": np.degrees(np.arcsin(np.sqrt(rng.uniform(0, sin_squared, count)))),
            "azimuth": rng.uniform(0, 360, count),
            "core_east": core.real,
            "core_north": core.imag,
        }
    )
    seen = rng.random(count) < Engine(PRESET.detector, method()).showers(Showers(*events.to_numpy().T))[0]
    return events[seen], lambda lg_energy: count / below[-1] * shape(lg_energy) / (np.pi**2 * 0.45**2 * sin_squared)


@pytest.mark.parametrize(
    ("index_above", "resolution"),
    [(3, 0.2), pytest.param(4, 0.2, marks=pytest.mark.slow), pytest.param(4, TABLE, marks=pytest.mark.slow)],
)
def test_closure(exposure, index_above, resolution):
    rng = np.random.default_rng(index_above)
    events, true_flux = detected(800_000, index_above, rng)
    sigma, bias = resolution, 0.0
    if resolution is TABLE:
        sigma, bias = (np.interp(events.lg_energy, TABLE["lg_energy"], TABLE[name]) for name in ("sigma", "bias"))
    smeared = events.lg_energy + rng.normal(bias, sigma, len(events)) / np.log(10)
    selected = radioeff.select(exposure, events.assign(lg_energy=smeared))
    sharp, folded = radioeff.flux(exposure, selected), radioeff.flux(exposure, selected, energy_resolution=resolution)

    truth = true_flux(folded.lg_energy.values)
    assert (abs(folded.flux / truth - 1) < 0.01 + 3 / np.sqrt(folded.events)).all()
    assert (sharp.flux / truth).max() > 1.06 and sharp.attrs["energy_resolution"] == "none assumed"
    if index_above == 3:
        law = (float(true_flux(np.array(18.0))), 18.0, 3.0)
        expected = radioeff.expected_events(exposure, power_law=law, energy_resolution=resolution)
        assert (abs(folded.events / expected.events - 1) < 0.01 + 3 / np.sqrt(folded.events)).all()


def test_limits_with_a_closed_form(exposure):
    def factor(resolution):
        return radioeff.expected_events(exposure, power_law=(1, 18, 3), energy_resolution=resolution).resolution_factor

    np.testing.assert_allclose(factor(1e-4), 1, atol=1e-3)
    assert factor("20 %")[-1] == pytest.approx(np.exp(2**2 * 0.2**2 / 2), abs=0.004)  # fully efficient up there
    assert factor("20 %")[0] < factor(0.2)[-1] - 0.02  # fewer come in from below the threshold


@pytest.mark.parametrize(
    ("resolution", "words"),
    [
        (20, "0.2 for 20 %"),
        ({"lg_energy": [17, 18], "sigma": [20, 10]}, "0.2 for 20 %"),
        ({"lg_energy": [17, 17], "sigma": [0.2, 0.1]}, "listed once"),
        ({"lg_energy": [17], "sigma": [0.2], "shift": [0.1]}, "bias=shift"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_bad_resolutions(exposure, resolution, words):
    with pytest.raises(InputError, match=words):
        radioeff.expected_events(exposure, "H3a", energy_resolution=resolution)


def test_a_forgotten_convention_is_named(preset_store):
    exposure = radioeff.exposure(preset_store, live_time="1yr", xmax=650)
    events, _ = detected(30_000, 3, np.random.default_rng(0), lowest=17.0)

    def said(table, **options):
        return radioeff.select(exposure, table, **options).attrs["warnings"]

    compass = events.assign(azimuth=(90 - events.azimuth) % 360)
    assert "contradicts" not in said(events) + said(compass, azimuth_convention="compass")
    assert "would fit with --azimuth-convention compass." in said(compass)
    assert "would fit with --azimuth-convention ours." in said(events, azimuth_convention="corsika")
    assert "No azimuth convention" in said(events.assign(core_east=events.core_east * 5))
