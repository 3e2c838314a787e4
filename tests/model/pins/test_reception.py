"""Antenna, ground, noise and pulse, against textbook formulas and SciPy."""

import numpy as np
from model.pins.outside import direction, envelope, shower_axes
from numpy.testing import assert_allclose
from scipy import constants, stats

from radioeff.model.antenna import Dipoles, Pattern, ReflectingGround
from radioeff.model.geometry import Site
from radioeff.model.noise import NoiseCurve, crossing_rate_hz, sky_brightness, snr_for_rate
from radioeff.model.pulse import envelope_of, envelope_peak, frequencies_mhz, ideal_envelope, trigger_height
from radioeff.model.receiver import Receiver

BAND_MHZ = (30, 80)
FREQUENCIES_MHZ = 30 + 50 * (np.arange(16) + 0.5) / 16
EAST_AND_UP = Dipoles(((1.0, 0.0, 0.0), (0.0, 0.0, 1.0)), None)


def cane_brightness(frequency_mhz):
    """The polar sky of Cane (1979), in the form of Dulk et al. (2001), in W / (m² Hz sr)."""
    opacity = 5.0 / frequency_mhz**2.1
    galactic = 2.48e-20 / frequency_mhz**0.52 * (1 - np.exp(-opacity)) / opacity
    return galactic + 1.06e-20 / frequency_mhz**0.8 * np.exp(-opacity)


def test_a_dipole_over_ground_sees_the_direct_wave_and_fresnels_echo():
    """Fresnel's coefficients are taken in their sine and tangent forms, with Snell's law for a complex index."""
    zenith, arm, height_m, omega = np.radians(55), np.array([2, 3, 6]) / 7, 1.7, 2 * np.pi * 60e6
    refracted = np.arcsin(np.sin(zenith) / np.sqrt(6 + 0.02j / (omega * constants.epsilon_0)))
    in_plane = np.tan(zenith - refracted) / np.tan(zenith + refracted)
    across = -np.sin(zenith - refracted) / np.sin(zenith + refracted)
    delay = np.exp(1j * omega / constants.c * 2 * height_m * np.cos(zenith))
    # The echo comes from the mirror image of the source, at the zenith angle 180° − 55°.
    theta, mirrored_theta, phi = direction(55 + 90, 25), direction(125 + 90, 25), direction(90, 25 + 90)
    expected = [arm @ (theta + delay * in_plane * mirrored_theta), arm @ phi * (1 + delay * across)]
    looking = np.array([55.0]), np.array([25.0]), np.array([60.0])
    over_ground = Dipoles((tuple(arm),), ReflectingGround(height_m, 6, 0.02))
    assert_allclose(over_ground.effective_length(*looking).ravel(), expected, rtol=1e-5)
    assert_allclose(Dipoles((tuple(arm),), None).effective_length(*looking).ravel(), [arm @ theta, arm @ phi])


def test_a_pattern_is_linear_between_its_nodes_and_periodic():
    table = np.einsum("z,a,f->zaf", [1, 3], [10, 20, 50], [1, 2j])[:, :, None, None]
    pattern = Pattern(np.array([0.0, 80]), np.array([30.0, 150, 270]), np.array([30.0, 80]), table)
    length = pattern.effective_length(np.array([20.0, 20]), np.array([60.0, 0]), np.array([40.0]))
    assert_allclose(length.ravel(), 1.5 * np.array([12.5, 20]) * (0.8 + 0.4j))


def test_the_sky_is_canes_and_a_temperature_adds_by_rayleigh_jeans():
    frequency_mhz = np.array([3.0, 10, 50, 300])
    warmth = 2 * constants.k * 500 / (constants.c / (1e6 * frequency_mhz)) ** 2
    assert_allclose(sky_brightness(frequency_mhz, 500), cane_brightness(frequency_mhz) + warmth)


def test_noise_crosses_a_threshold_at_rices_rate():
    """The rate is the envelope's Rayleigh density times its mean upward speed, 2π σ_f / √(2π)."""
    rate_hz = stats.rayleigh.pdf(4.5) * np.sqrt(2 * np.pi) * (10e6 + 14e6)
    assert_allclose(crossing_rate_hz(4.5, np.array([10, 14])), rate_hz)
    assert_allclose(snr_for_rate(rate_hz, np.array([10, 14])), 4.5)
    assert_allclose(snr_for_rate(1e12, 10.0), 1)


def test_the_noise_curve_is_a_non_central_chi_square():
    heights = np.linspace(0.05, 14, 30)
    for snr in (1.5, 6.0):
        idle = stats.chi2.sf(snr**2, 3)
        expected = (stats.ncx2.sf(snr**2, 3, heights**2) - idle) / (1 - idle)
        assert_allclose(NoiseCurve(2.0, snr)(2 * heights), expected, atol=2e-6)


def test_two_equal_chances_are_worth_the_documented_share_of_the_noise():
    """Two chances reach a half where each has 1 − √½, which is 0.55 standard deviations lower."""
    gain = 0.55
    assert_allclose(gain, stats.norm.ppf(np.sqrt(0.5)), atol=0.006)
    for snr in np.arange(3.0, 19.0):
        assert NoiseCurve(1.0, snr).power == round(1 / np.log2(snr / (snr - gain)))


def test_frequencies_are_the_midpoints_of_the_band():
    assert_allclose(frequencies_mhz(BAND_MHZ), FREQUENCIES_MHZ)
    assert_allclose(frequencies_mhz((200, 350)), np.arange(203.125, 350, 6.25))
    assert_allclose(frequencies_mhz((16, 116)), np.arange(17, 116, 2))


def test_the_envelope_is_twice_the_fourier_integral():
    spectrum = np.exp((0.11j - 0.02) * FREQUENCIES_MHZ)
    assert_allclose(envelope_of(spectrum, BAND_MHZ), envelope(spectrum, FREQUENCIES_MHZ, 64))
    assert_allclose(ideal_envelope(BAND_MHZ), envelope(np.ones(16), FREQUENCIES_MHZ, 64) / 100, atol=1e-12)


def test_the_peak_is_that_of_a_parabola_through_the_highest_samples():
    spectra = np.array([[3], [4j]]) * np.exp(0.11j * FREQUENCIES_MHZ)
    samples = np.linalg.norm(envelope(spectra, FREQUENCIES_MHZ, 64), axis=0)
    parabola = np.polyfit([-1, 0, 1], samples[samples.argmax() - 1 :][:3], 2)
    assert_allclose(envelope_peak(spectra, BAND_MHZ), np.polyval(parabola, -parabola[1] / (2 * parabola[0])))
    assert_allclose(envelope_peak(spectra, BAND_MHZ), 2 * 50 * 5, rtol=0.002)


def test_a_double_pulse_counts_as_a_higher_one():
    pulse = np.array([0.2, 1, 0.5])
    assert_allclose(trigger_height(7 * np.tile(pulse, 2), pulse, 6), 7 * 2 ** (1 / 6))


def test_a_short_dipole_under_half_the_sky():
    """An arm sees ∫ sin² dΩ = 4π / 3 of the upper half, in one of two polarisations, and E² = Z0 × flux."""
    receiver = Receiver.of(EAST_AND_UP, BAND_MHZ, noise_uv_m=None, receiver_k=0, snr=None, noise_rate_hz=20)
    brightness = cane_brightness(FREQUENCIES_MHZ)
    rms_v_m = np.sqrt(constants.mu_0 * constants.c * brightness.mean() * 50e6 * 2 * np.pi / 3)
    spread_mhz = np.sqrt(np.cov(FREQUENCIES_MHZ, aweights=brightness, ddof=0))
    assert_allclose(receiver.noise_uv_m, 1e6 * rms_v_m, rtol=1e-5)
    assert_allclose(receiver.noise_spread_mhz, spread_mhz)
    assert_allclose(stats.rayleigh.pdf(receiver.snr) * np.sqrt(2 * np.pi) * 2e6 * spread_mhz, 20)


def test_given_noise_is_white():
    receiver = Receiver.of(EAST_AND_UP, BAND_MHZ, noise_uv_m=12, receiver_k=0, snr=None, noise_rate_hz=None)
    assert_allclose(receiver.noise_uv_m, 12)
    assert_allclose(receiver.noise_spread_mhz, 50 / np.sqrt(12), rtol=0.003)
    assert_allclose(receiver.noise_rate_hz, 1)


def test_the_threshold_field_is_that_of_the_best_channel():
    site, noise_uv_m = Site(900, 20, 45, 0), np.array([30.0, 2.0])
    receiver = Receiver(EAST_AND_UP, BAND_MHZ, noise_uv_m, np.ones(2), snr=5)
    along_arms = abs(shower_axes(60, 20, site.field_ut)[0][[0, 2]])
    assert_allclose(receiver.threshold_field_uv_m(site, 60, 20), min(5 * noise_uv_m / along_arms))
