"""The noise of a workflow's antenna under the galactic sky, whose map is sky_map.csv. That file names its sources."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from radioeff.model.antenna import Antenna
from radioeff.model.galactic_sky import BrightnessMap, SkyView
from radioeff.model.pulse import frequencies_mhz
from radioeff.model.receiver import Receiver
from radioeff.numeric_types import Floats
from radioeff.progress import Summary
from radioeff.workflow.schema import Settings

_SIDEREAL_TIMES_DEG = np.arange(0.0, 360.0, 7.5)  # every half hour
# From 51 to 99 MHz, EDGES measured the surveys' temperature times (f / 100 MHz)^-0.16 (Bowman et al. 2018, Nature 555,
# 67, figure 1). docs/arrays.md says what that comparison assumes.
_EDGES_BAND_MHZ, _EDGES_EXTRA_INDEX = (51.0, 100.0), -0.16


@cache
def galactic_map() -> BrightnessMap:
    """Return the surveys' map, scaled to EDGES' absolute measurement. Beyond its band, the factor stays constant."""
    surveys = survey_map()
    sky = surveys.at_frequencies(np.union1d(surveys.frequency_mhz, _EDGES_BAND_MHZ))
    factor = (np.clip(sky.frequency_mhz, *_EDGES_BAND_MHZ) / _EDGES_BAND_MHZ[1]) ** _EDGES_EXTRA_INDEX
    return replace(sky, temperature_k=sky.temperature_k * factor)


def survey_map() -> BrightnessMap:
    """Read the map that comes with the package. Its columns are named like kelvin_30_mhz."""
    lines = Path(__file__).with_name("sky_map.csv").read_text(encoding="utf-8").splitlines()
    header, *rows = (line.split(",") for line in lines if not line.startswith("#"))
    table = np.array(rows, float)
    right_ascension_deg, declination_deg = np.unique(table[:, 0]), np.unique(table[:, 1])
    frequency_mhz = np.array([name.split("_")[1] for name in header[2:]], float)
    # The right ascension changes from row to row, and the declination after each full turn.
    temperature_k = table[:, 2:].reshape(len(declination_deg), len(right_ascension_deg), -1).swapaxes(0, 1)
    return BrightnessMap(right_ascension_deg, declination_deg, frequency_mhz, temperature_k)


def galactic_power(settings: Settings, antenna: Antenna) -> Floats | None:
    """Return the day's mean noise power for `Receiver.of`, or None if the workflow's sky is not the galactic one."""
    keys, latitude_deg = settings.antenna, settings.site.latitude_deg
    if keys is None or keys.sky != "galactic":
        return None
    assert latitude_deg is not None  # loading/site.py has filled it in, or has refused the workflow
    view = SkyView.of(antenna, frequencies_mhz(settings.footprint.constants["band_mhz"]))
    return view.mean_power(galactic_map(), latitude_deg, keys.receiver_k or 0.0)


def rms_uv_m(power: Floats, band_mhz: tuple[float, float]) -> Floats:
    """Return the RMS of a noise whose power per MHz is given at the band's frequencies, along the last axis."""
    return np.asarray(np.sqrt(power.mean(axis=-1) * (band_mhz[1] - band_mhz[0])))


def sky_summary(settings: Settings, receiver: Receiver) -> Summary:
    """Say which sky makes the noise and, for the galactic one, between which values the noise moves in a day."""
    keys, latitude_deg = settings.antenna, settings.site.latitude_deg
    if keys is None or keys.noise_uv_m is not None:
        return {}
    if keys.sky != "galactic" or latitude_deg is None:
        return {"sky": "that of the galactic poles, all day"}
    view = SkyView.of(receiver.antenna, frequencies_mhz(receiver.band_mhz))
    power = [view.power(galactic_map(), latitude_deg, time, keys.receiver_k or 0.0) for time in _SIDEREAL_TIMES_DEG]
    by_channel_uv_m = rms_uv_m(np.array(power), receiver.band_mhz).T
    ranges = ", ".join(f"{noise.min():.3g} to {noise.max():.3g}" for noise in by_channel_uv_m)
    return {"sky": f"galactic, at latitude {latitude_deg:.1f} deg: {ranges} uV/m over a sidereal day"}
