"""The antenna and its noise, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import small, with_antenna
from numpy.testing import assert_allclose
from scipy.stats import ncx2

import radioeff
from radioeff import InputError, Showers
from radioeff.model.noise import NoiseCurve, sky_brightness
from radioeff.model.pulse import envelope_of, frequencies_mhz, ideal_envelope, trigger_height


def receiver(band_mhz=(30, 80), **antenna):
    return radioeff.load_workflow(with_antenna(band_mhz, antenna=antenna)).receiver


def test_the_skys_temperature():
    frequency_mhz = np.array([50.0, 200.0])
    assert_allclose(
        sky_brightness(frequency_mhz) * (299.79 / frequency_mhz) ** 2 / (2 * 1.380649e-23), [4830, 141], rtol=0.005
    )


@pytest.mark.parametrize(("band_mhz", "field_uv_m"), [((30, 80), 21), ((50, 200), 29), ((70, 350), 35)])
def test_three_arms_share_the_field_of_half_the_sky(band_mhz, field_uv_m):
    assert_allclose(receiver(band_mhz, arms=["east", "north", "up"]).noise_uv_m * np.sqrt(3), field_uv_m, atol=0.5)


def test_a_receiver_adds_its_temperature():
    sky, warm = (receiver((49, 54), receiver_k=kelvin).noise_uv_m for kelvin in (0, 4480))
    assert_allclose(warm / sky, np.sqrt(2), rtol=0.005)


def test_the_ground_blinds_a_level_arm_at_the_horizon_and_a_mirror_doubles_an_upright_one():
    frequency = np.array([50.0])
    assert abs(receiver(height_m=2).response(89.9, 90.0, frequency)).max() < 0.01
    mirror = receiver(arms=["up"], height_m=0.001, ground_conductivity_s_m=1e7)
    assert np.linalg.norm(mirror.response(60.0, 10.0, frequency)) == pytest.approx(2 * np.sin(np.pi / 3), rel=1e-3)


@pytest.mark.parametrize("antenna", [{"noise_uv_m": 10}, {"height_m": 3}])
def test_the_noise_rate_against_simulated_noise(antenna):
    one, rng, count = receiver((50, 200), snr=3.5, **antenna), np.random.default_rng(0), 2**18
    frequency = np.linspace(50, 200, count)
    power = np.ones(count)
    if "height_m" in antenna:
        zenith, azimuth = np.degrees(np.arccos((np.arange(4000) + 0.5) / 4000)), np.arange(4000) * 137.508
        seen = np.mean(
            np.sum(abs(one.response(zenith, azimuth, frequencies_mhz((50, 200)))[:, 0]) ** 2, axis=1), axis=0
        )
        power = sky_brightness(frequency) * np.interp(frequency, frequencies_mhz((50, 200)), seen)
    crossings = 0
    for _ in range(6):
        envelope = abs(
            np.fft.fft(np.sqrt(power / power.sum()) * rng.normal(size=(count, 2)).view(complex)[:, 0], 8 * count)
        )
        crossings += np.sum((envelope[:-1] < 3.5) & (envelope[1:] >= 3.5))
    assert 2 * crossings / (6 * count / 150e6) == pytest.approx(one.noise_rate_hz, rel=0.04)


def test_a_noise_rate_gives_its_threshold():
    assert receiver(noise_rate_hz=receiver(snr=5.5).noise_rate_hz).snr == pytest.approx(5.5)


def test_the_curve_is_a_non_central_chi_square_less_its_floor():
    heights = np.linspace(0.01, 12, 200)
    idle = ncx2.sf(9, 3, 1e-12)
    assert_allclose(NoiseCurve(2.0, 3.0)(2 * heights), (ncx2.sf(9, 3, heights**2) - idle) / (1 - idle), atol=1e-5)
    assert NoiseCurve(2.0, 3.0)(0.0) == 0


@pytest.mark.parametrize("snr", [4.5, 6, 10])
@pytest.mark.parametrize("shape", ["flat", "steep", "echo"])
def test_hits_against_pulses_in_simulated_noise(shape, snr):
    band, rng, curve = (50, 200), np.random.default_rng(1), NoiseCurve(1.0, snr)
    frequency = frequencies_mhz(band)
    spectrum = {"flat": frequency**0, "steep": np.exp(-frequency / 50), "echo": 1 - 0.9 * np.exp(0.1j * frequency)}[
        shape
    ]
    spectrum = spectrum / trigger_height(envelope_of(spectrum, band), ideal_envelope(band), curve.power)
    noise = rng.normal(size=(8000, len(frequency), 2)).view(complex)[..., 0] * np.sqrt(len(frequency)) / 300

    def share(height):
        return np.mean(abs(np.fft.fft(height * spectrum + noise, 256)).max(axis=-1) * 300 / len(frequency) > snr)

    documented = 0.02 if shape == "flat" else 0.07
    for height in snr + np.array([-1.0, 0.0, 1.0]):
        assert (share(height) - share(0)) / (1 - share(0)) == pytest.approx(curve(height), abs=documented)


def test_free_dipoles_see_the_components_of_the_field():
    detector = radioeff.load_workflow(with_antenna(antenna={"arms": ["east", "north", "up"], "snr": 100})).detector
    shower = Showers(18.0, 650, 40, 30)
    field = detector.signals_uv_m(shower)
    assert_allclose(
        np.linalg.norm(detector.channel_signals_uv_m(shower), axis=-1)[field > 300], field[field > 300], rtol=0.03
    )


def test_noise_alone_adds_no_efficiency():
    dense = {"grid": "square", "count": 400, "spacing_m": 10}
    detector = radioeff.load_workflow(with_antenna(array=dense, antenna={"noise_uv_m": 25, "snr": 4})).detector
    showers = Showers(np.array([15.0, 16.6, 16.7]), 650, 30, 90)
    assert detector.mean(showers)[0] < 1e-6
    no_floor = replace(detector, response=replace(detector.response, min_signal_uv_m=0.0))
    assert_allclose(detector.mean(showers), no_floor.mean(showers), atol=2e-3)


def test_the_floor_of_a_curve_is_warned_of_where_it_matters():
    curve = {"half_uv_m": 105, "width_uv_m": 35, "width_slope": 0.0, "trials": np.inf, "min_signal_uv_m": 1}
    dense, grid = {"grid": "square", "count": 900, "spacing_m": 20}, {"lg_energy": [16.0, 17.0], "core_step_m": 50}

    def warned(**detection):
        return "by noise alone" in " ".join(
            radioeff.check(small(array=dense, grid=grid, detection=curve | detection), timing=False).warnings
        )

    assert warned() and not warned(width_uv_m=12)


def test_the_antenna_takes_the_place_of_the_detection_curve():
    workflow = radioeff.load_workflow(with_antenna(detection={"half_uv_m": 50}))
    assert workflow.settings.detection is None and "detection.trials" not in workflow.standing
    curve = {"half_uv_m": 99, "width_uv_m": 9, "width_slope": 0, "trials": np.inf, "min_signal_uv_m": 9}
    assert radioeff.load_workflow({"preset": "grand-like", "detection": curve}).receiver is None
    assert radioeff.load_workflow({"preset": "grand-like", "antenna": {"arms": 45}}).receiver.antenna.ground is None


def test_a_variation_scales_the_noise():
    workflow = radioeff.load_workflow(
        with_antenna(antenna={"noise_uv_m": 20}, variations=[{"name": "v", "noise_scale": 1.5}])
    )
    louder, shower = (
        radioeff.load_workflow(with_antenna(antenna={"noise_uv_m": 30})).detector,
        Showers(16.95, 650, 30, 90, 400),
    )
    assert 0.05 < louder.mean(shower) < 0.95
    assert workflow.varied(workflow.settings.variations[0]).mean(shower) == pytest.approx(louder.mean(shower))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (small(antenna={"arms": ["east"], "snr": 5}), "polarisation"),
        (with_antenna(antenna={"arms": ["west"]}), "east, north, up"),
        (with_antenna(antenna={"arms": ["east", 180]}), "one line"),
        (with_antenna(antenna={"snr": 5, "noise_rate_hz": 10}), "either snr, or noise_rate_hz"),
        (with_antenna(antenna={"noise_uv_m": 5, "receiver_k": 10}), "not both"),
        (with_antenna(antenna={"ground_permittivity": 5}), "goes with height_m"),
        (small(variations=[{"name": "v", "noise_scale": 2}]), "threshold_scale"),
    ],
)
def test_bad_keys(keys, words):
    with pytest.raises(InputError, match=words):
        radioeff.load_workflow(keys)
