"""The emission model, pinned by its limits."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from helpers import PUBLIC_DATA, ROOT, emission, needs_public_data
from numpy.testing import assert_allclose
from scipy.constants import elementary_charge, epsilon_0, speed_of_light

import radioeff
from radioeff import Showers, ShowerView
from radioeff.cosmic_rays.composition import IRON_OVER_PROTON
from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.view import view_from
from radioeff.model.geometry import Site, depth_at_altitude_g_cm2, shower_plane
from radioeff.model.pulse import envelope_peak, frequencies_mhz

WORKFLOW = radioeff.load_workflow(emission())
SITE = Site(depth_at_altitude_g_cm2(1400), 50, 0, 0)


def view(zenith=70, xmax=750, field_ut=30, vxb_m=0, vxvxb_m=0, along_m=0, lg_energy=18, site=SITE):
    values = (lg_energy, xmax, zenith, 0, 0, field_ut, vxb_m, vxvxb_m, along_m)
    return ShowerView(*(np.asarray(value, float) for value in values), site=site)


def footprint(band_mhz=(30, 80), **constants):
    return replace(WORKFLOW.footprint, band_mhz=band_mhz, **constants)


def test_a_flat_spectrum_peaks_at_twice_its_integral():
    frequency = frequencies_mhz((50, 200))
    delayed = np.exp(2j * np.pi * frequency * np.linspace(0, 0.05, 37)[:, None, None])
    assert_allclose(envelope_peak(delayed * np.array([[3], [4j]]), (50, 200)), 2 * 150 * 5, rtol=0.002)


@pytest.mark.parametrize("zenith", [70, 80, 85])
def test_the_ring_lies_at_the_cherenkov_angle(zenith):
    """In the limit of a thin front, and a shower that is short against its distance."""
    model, distance_m = footprint((200, 350), lead_g_cm2=0, width_m=1), float(view(zenith).xmax_distance_m)
    density = SITE.atmosphere.density_kg_m3(SITE.slant_path(zenith).height_m(distance_m))
    expected_m = distance_m * np.tan(np.arccos(1 / (1 + model.refractivity * density / 1.2298)))
    r_m = expected_m * np.linspace(0.5, 1.5, 101)
    assert r_m[model.signal_uv_m(view(zenith, field_ut=10, vxvxb_m=r_m)).argmax()] == pytest.approx(
        expected_m, rel=0.07
    )


def test_the_far_field_falls_as_one_over_the_distance():
    """Antennas on one line from Xmax, in a band where the path through the air hardly matters."""
    distance_m = float(view(85).xmax_distance_m)
    farther = np.array([1.0, 1.25, 1.5])
    signals = footprint((10, 20)).signal_uv_m(view(85, vxvxb_m=600 * farther, along_m=distance_m * (1 - farther)))
    assert_allclose(signals * farther, signals[0], rtol=0.04)


def test_the_signal_is_proportional_to_energy_and_to_a_weak_field():
    signals = footprint().signal_uv_m(view(lg_energy=[[17], [19]], field_ut=[1, 2]))
    assert_allclose(signals / signals[0, 0], [[1, 2], [100, 200]], rtol=0.002)


def test_polarisation():
    around = view(30, vxb_m=[100, -100, 0], vxvxb_m=[0, 0, 100])
    ((_, field),) = footprint().field_spectra(around)
    assert not field[:2, 1].any()
    assert_allclose(field[0, 0] - field[2, 0], field[2, 1])  # the charge excess points away from the axis
    stronger, weaker, _ = footprint().signal_uv_m(around)
    assert stronger > 1.2 * weaker


def test_along_the_field_only_the_charge_excess_is_left():
    signals = footprint().signal_uv_m(view(20, field_ut=0, vxb_m=[0, 80, 0, -80], vxvxb_m=[0, 0, 80, 0]))
    assert signals[0] == 0 and signals[1] > 10
    assert_allclose(signals[1:], signals[1])


@pytest.mark.parametrize("band_mhz", [(30, 80), (70, 350)])
@pytest.mark.parametrize(("zenith", "xmax"), [(0, 600), (10, 950), (60, 700), (87, 800)])
def test_the_integral_has_converged(band_mhz, zenith, xmax):
    r_m = np.geomspace(5, 6000, 32)
    points, model = view(zenith, xmax, vxb_m=r_m, along_m=0.2 * r_m), footprint(band_mhz)
    ((_, fine),) = model.field_spectra(points, segments=512)
    converged = envelope_peak(fine, band_mhz)
    assert_allclose(model.signal_uv_m(points), converged, rtol=0.01, atol=1e-4 * converged.max())


def test_a_shower_far_below_the_ground_fades():
    signals = footprint().signal_uv_m(view(0, [900, 1200, 1500, 2500], vxb_m=60))
    assert (np.diff(signals) < 0).all() and signals[-1] == 0


def test_the_view_has_the_distances_along_the_axis():
    seen = view_from(np.array([[1000.0, 0, 50]]), Showers(18, 700, 60, 0), SITE)
    assert_allclose(seen.along_axis_m, 1000 * np.sin(np.pi / 3) + 25)
    assert_allclose(SITE.slant_path(60).depth_g_cm2(seen.xmax_distance_m), 700)
    assert_allclose(view(0, 700).xmax_distance_m, SITE.atmosphere.height_m(700.0) - 1400)


def test_the_weak_field_parametrisations():
    for (low, high), rows in pd.read_csv(ROOT / "tests/reference/weak-field.csv").groupby(["low_mhz", "high_mhz"]):
        predicted = footprint((low, high)).signal_uv_m(view(rows.zenith, field_ut=22, vxvxb_m=rows.axis_distance_m))
        assert np.sqrt(np.mean(np.log(rows.peak_uv_m / predicted) ** 2)) < 0.10


@needs_public_data
def test_public_showers():
    antennas, squares = pd.read_csv(PUBLIC_DATA / "showers/antennas.csv"), []
    for row in pd.read_csv(PUBLIC_DATA / "showers/showers.csv").itertuples():
        own = antennas[(antennas.shower == row.shower) & (antennas.judge_50_200 > 0)]
        site = Site(depth_at_altitude_g_cm2(row.altitude_m), row.field_north_ut, row.field_down_ut, 0)
        if len(own) >= 3:
            shower = Showers(row.lg_energy, row.xmax, row.zenith, row.azimuth)
            predicted = footprint((50, 200)).signal_uv_m(
                view_from(own[["east_m", "north_m", "up_m"]].values, shower, site)
            )
            squares.append(np.mean(np.log(own.peak_50_200 / predicted / (0.91 if row.primary == "iron" else 1)) ** 2))
    assert np.sqrt(np.mean(squares)) < 0.13


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model": "emission"}, "band_mhz = "),
        ({"model": "emission", "band_mhz": [80, 30]}, "low, high"),
        ({"model": "emission", "band_mhz": [30e6, 80e6]}, "in MHz"),
        ({"model": "emission", "band_mhz": [30, 80], "c0": 0.1}, 'only model = "gaussian"'),
        ({"band_mhz": [30, 80]}, 'only model = "emission"'),
    ],
)
def test_bad_keys(keys, words):
    with pytest.raises(radioeff.InputError, match=words):
        radioeff.load_workflow({"preset": "tunka-rex", "footprint": keys})


def test_it_states_its_range_and_standing():
    keys = emission((30, 500), grid={"zenith_max_deg": 89, "lg_energy": 21}, site={"field_down_ut": 80})
    said = " ".join(radioeff.check(keys, timing=False).warnings)
    assert all(words in said for words in ("30 to 500 leaves", "82.2 leaves", "range (0 to 87)", "range (16 to 20)"))
    assert "CoREAS" in WORKFLOW.standing["footprint.drift"] and "footprint.c0" not in WORKFLOW.standing


def test_the_constants_that_older_stores_lack_have_no_effect_by_default():
    newer = {"xmax_slope": 0, "lead_slope": 0, "width_power": 0, "excess_lead_g_cm2": 0}
    older = {key: value for key, value in asdict(footprint()).items() if key not in newer}
    assert EmissionFootprint(**older) == footprint(**newer)


def test_the_charge_excess_of_a_vertical_shower_stays_up_far_from_the_axis():
    """The values are sin α · Re(Q G*) / |G|² from the traces of a CoREAS shower, which was in the fit."""
    site = Site(depth_at_altitude_g_cm2(1564), 26.86, 49.687, 0)
    ((_, field),) = footprint().field_spectra(view(0, 593.7, 26.86, vxvxb_m=[100, 200, 283], site=site))
    ratio = np.vecdot(field[:, 0], field[:, 1]) / np.vecdot(field[:, 0], field[:, 0])
    assert_allclose(26.86 / 56.48 * ratio.real, [0.107, 0.107, 0.104], rtol=0.25)


@needs_public_data
def test_the_radiated_energy_of_the_lofar_showers_that_were_not_fitted():
    rows, r_m = pd.read_csv(PUBLIC_DATA / "lofar/showers.csv")[1::2], np.linspace(0, 400, 17)
    site, iron = Site(depth_at_altitude_g_cm2(8), 18.6, 45.6, 0), (rows.primary == "iron").to_numpy()
    plane = shower_plane(rows.zenith.values, rows.azimuth.values, site.field_ut)
    rise = plane.vxvxb[:, 2] / np.cos(np.radians(rows.zenith.values))
    showers = (values[:, None] for values in (rows.zenith.values, rows.xmax.values, plane.transverse_field_ut))
    arms = view(*showers, vxvxb_m=r_m, along_m=-rise[:, None] * r_m, site=site)
    field = np.concatenate([field for _, field in footprint().field_spectra(arms)]).reshape(len(rows), len(r_m), 2, -1)
    fluence_ev_m2 = epsilon_0 * speed_of_light / elementary_charge * 1e-18 * 2 * 50 * (abs(field) ** 2).sum(2).mean(-1)
    amplitude = np.sqrt(np.trapezoid(2 * np.pi * r_m * fluence_ev_m2, r_m)) * 10 ** (rows.lg_energy.values - 18)
    misfit = np.log(np.sqrt(rows.radiated_ev.values) / amplitude / np.where(iron, IRON_OVER_PROTON, 1))
    assert abs(misfit[iron].mean()) < 0.03 and abs(misfit[~iron].mean()) < 0.03 and misfit.std() < 0.045
    assert abs(np.linalg.lstsq(np.c_[rows.xmax / 100, iron, ~iron], misfit)[0][0]) < 0.02
