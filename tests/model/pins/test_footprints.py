"""Both footprints, against the formulas and tables of docs/emission.md and docs/model.md."""

from dataclasses import fields

import numpy as np
from model.pins.outside import EMISSION, air, emission_spectra, envelope, shower_axes
from numpy.testing import assert_allclose

from radioeff.model.antenna import Dipoles
from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.gaussian import GaussianFootprint
from radioeff.model.footprints.view import ShowerView, view_from
from radioeff.model.geometry import Showers, Site
from radioeff.model.receiver import Receiver

GROUND_M = 1400.0
SITE = Site(float(air(GROUND_M)[0]), 20, 45, 0)
STEPS = (np.arange(16) + 0.5) / 16
FREQUENCIES_MHZ = 30 + 50 * STEPS


def with_defaults(footprint, **given):
    return footprint(**{one.name: (footprint.DEFAULTS | given)[one.name] for one in fields(footprint)})


def emission_case(zenith, xmax, field_ut, r_m, z_m, up_m, lg_energy=18.0, band_mhz=(30, 80)):
    """The view from an antenna at 53° from v×B, and the brute-force field there at 1 EeV."""
    values = (lg_energy, xmax, zenith, 0, 0, field_ut, 0.6 * r_m, 0.8 * r_m, z_m, up_m)
    view = ShowerView(*(np.array([value], float) for value in values), site=SITE)
    frequencies_mhz = tuple(np.interp(STEPS, [0, 1], band_mhz))
    geomagnetic, excess = emission_spectra(GROUND_M, zenith, xmax, field_ut, r_m, z_m, up_m, frequencies_mhz)
    return view, np.array([geomagnetic + 0.6 * excess, 0.8 * excess])


def assert_spectra_agree(*case, band_mhz=(30, 80)):
    """The component along v×v×B is the charge excess alone, so each emission is checked in size and phase."""
    view, expected = emission_case(*case, band_mhz=band_mhz)
    ((_, field),) = with_defaults(EmissionFootprint, band_mhz=band_mhz).field_spectra(view, segments=400)
    assert_allclose(field[0], expected, rtol=1e-3)


def test_the_emission_of_a_steep_shower():
    assert_spectra_agree(30, 650, 40, 110, 60, 20)


def test_the_emission_of_an_inclined_shower_in_thin_air():
    assert_spectra_agree(78, 750, 60, 500, 900, 0)


def test_the_emission_of_a_shower_that_reaches_the_ground():
    assert_spectra_agree(0, 900, 25, 10, 0, 0)


def test_the_emission_of_the_nearest_particles():
    """Only at long wavelengths do these add up, so that the lateral part of their distance shows."""
    assert_spectra_agree(0, 1200, 25, 20, 0, 0, band_mhz=(2, 4))


def test_the_emission_constants_are_the_documented_ones():
    for name, value in (EMISSION | {"spread": 0.093, "shower_spread": 0.086}).items():
        assert_allclose(EmissionFootprint.DEFAULTS[name], value)


def test_the_signal_is_the_peak_of_the_envelope_and_grows_with_the_energy():
    view, field = emission_case(30, 650, 40, 110, 60, 20, lg_energy=17.0)
    peak = np.linalg.norm(envelope(field, FREQUENCIES_MHZ, 512), axis=0).max()
    assert_allclose(with_defaults(EmissionFootprint, band_mhz=(30, 80)).signal_uv_m(view), peak / 10, rtol=5e-3)


def test_an_arm_along_vxvxb_sees_the_charge_excess():
    view, field = emission_case(30, 650, 40, 110, 60, 20, lg_energy=17.0)
    arm = Dipoles((tuple(shower_axes(30, 0, SITE.field_ut)[1]),), None)
    receiver = Receiver(arm, (30, 80), np.ones(1), np.ones(1), snr=100)
    heights = with_defaults(EmissionFootprint, band_mhz=(30, 80)).channel_signals_uv_m(view, receiver)
    assert_allclose(heights, envelope(field[1], FREQUENCIES_MHZ, 512).max() / 10, rtol=0.01)


def test_the_reach_of_the_emission_lies_just_beyond_the_last_signal():
    footprint, shower = with_defaults(EmissionFootprint, band_mhz=(30, 80)), Showers(18.0, 650, 30, 0)
    view, _ = emission_case(30, 650, np.hypot(20, 45), 300, 0, 0)
    assert 300 < footprint.distance_at_m(footprint.signal_uv_m(view)[0], shower, SITE) < 420


def test_the_gaussian_form():
    energy_eev, cos_zenith, r_m, cos_polar, depth, geomagnetic = 10**-0.4, 0.5, 250, 0.6, 400, 35 / 60.3208
    a = 1e-5 * (0.19 - 1.63 * energy_eev + (-3.45 + 2.44 * energy_eev) * cos_zenith)
    b = 0.005 - np.exp((depth + 1864) / -566)
    both_emissions = np.hypot(geomagnetic + 0.085 * cos_polar, 0.085 * 0.8)
    expected_v_m = energy_eev / 705 * np.exp(a * ((r_m - 180) ** 2 - 60**2) + b * (r_m - 120)) * both_emissions
    view = ShowerView(*np.array([17.6, 650, 60, 0, depth, 35, 150, 200]))
    assert_allclose(with_defaults(GaussianFootprint).signal_uv_m(view), 1e6 * expected_v_m, rtol=1e-10)
    assert_allclose(GaussianFootprint.DEFAULTS["spread"], 0.145)


def test_the_gaussian_reach_inverts_the_form_on_its_strongest_side():
    footprint, shower = with_defaults(GaussianFootprint), Showers(17.6, 650, 40, 100)
    antenna_m = 330 * shower_axes(40, 100, SITE.field_ut)[0][None]
    (signal,) = footprint.signal_uv_m(view_from(antenna_m, shower, SITE))
    assert_allclose(footprint.distance_at_m(signal, shower, SITE), 330)
