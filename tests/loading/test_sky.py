"""antenna.sky: the noise that it gives, where its latitude comes from, and what a workflow without it is told."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import radioeff
from radioeff import InputError
from radioeff.diagnostics.workflows import workflow_warnings
from radioeff.loading.load import load_with
from radioeff.model.galactic_sky import SkyView
from radioeff.model.pulse import frequencies_mhz
from radioeff.store.existing import Store
from radioeff.workflow.sky_noise import galactic_map, survey_map

FIELD = {"altitude_m": 10, "field_north_ut": 18.6, "field_down_ut": 46.0, "declination_deg": 2.5}
PLACE = {"latitude_deg": 52.9, "longitude_deg": 6.9}
GRID = {"lg_energy": [18], "xmax_g_cm2": [700], "zenith_max_deg": 70, "zenith_step_deg": 35, "azimuth_step_deg": 180}


def own(site=FIELD | PLACE, array=None, **antenna):
    noise = {} if "noise_uv_m" in antenna else {"receiver_k": 500}
    return {
        "site": site,
        "array": array or {"grid": "hexagonal", "count": 7, "spacing_m": 300},
        "footprint": {"model": "emission", "band_mhz": [30, 80]},
        "antenna": {"arms": ["east", "north"], "height_m": 1.5, "snr": 6} | noise | antenna,
        "trigger": {"min_antennas": 3},
        "fiducial": {"margin_m": 0},
        "grid": GRID | {"core_step_m": 200},
    }


def about_sky(keys):
    return [text for text in workflow_warnings(radioeff.load_workflow(keys)) if "sky" in text]


@pytest.fixture
def dutch_layout(tmp_path):
    path = tmp_path / "layout.csv"
    path.write_text("name,latitude,longitude\na,52.9,6.9\nb,52.903,6.9\nc,52.9,6.905\nd,52.903,6.905\n")
    return {"layout": str(path)}


# The noise under the real sky was computed apart from this code, from the same surveys in finer bands of declination.
@pytest.mark.parametrize(
    ("keys", "poles_uv_m", "real_uv_m"),
    [
        (own(sky="galactic"), 15.7, 17.0),
        ({"preset": "auger-like"}, 16.6, 18.6),
        ({"preset": "grand-like"}, 26.5, 29.7),
        ({"preset": "south-pole-like"}, 29.2, 34.2),
    ],
)
def test_the_mean_noise_meets_that_from_finer_maps(keys, poles_uv_m, real_uv_m, monkeypatch):
    monkeypatch.setattr("radioeff.workflow.sky_noise.galactic_map", survey_map)  # those values are uncorrected too
    assert_allclose(radioeff.load_workflow(keys).receiver.noise_uv_m[0], real_uv_m, rtol=0.04)
    assert_allclose(load_with(keys, {"antenna": {"sky": "poles"}}).receiver.noise_uv_m[0], poles_uv_m, atol=0.05)
    assert not about_sky(keys)


def seen_by_edges_k(sky, frequency_mhz):
    """Return the mean under a beam of cos² θ at latitude −26.7°, over the 12 hours with the galactic centre lowest."""
    zenith, azimuth = (a.ravel() for a in np.radians(np.meshgrid(np.arange(1, 90, 2), np.arange(0, 360, 6))))
    east, north, up = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    sin, cos = np.sin(np.radians(-26.7)), np.cos(np.radians(-26.7))
    declination_deg = np.degrees(np.arcsin(north * cos + up * sin))
    hour_angle_deg = np.degrees(np.arctan2(-east, up * cos - north * sin))
    sky, sidereal_deg = sky.at_frequencies(frequency_mhz), 266.4 + 15 * np.arange(6.25, 18, 0.5)
    mean_k = np.mean([sky.towards(time - hour_angle_deg, declination_deg) for time in sidereal_deg], axis=0)
    return np.average(mean_k, axis=0, weights=np.sin(zenith) * up**2)


def test_the_level_and_the_index_are_those_that_edges_measured():
    # Bowman et al. 2018, Nature 555, 67, figure 1. The correction was set from these values.
    frequency_mhz, measured_k = np.array([51.184, 60.168, 75.012, 98.840]), [4645.5, 3076.9, 1749.5, 859.8]
    ours_k = seen_by_edges_k(galactic_map(), frequency_mhz)
    assert_allclose(ours_k, measured_k, rtol=0.01)
    index = np.polyfit(np.log(frequency_mhz), np.log(ours_k), 1)[0]
    assert -2.59 < index < -2.54  # Mozdzen et al. 2019, arXiv:1812.02660


def test_the_correction_is_continuous_and_constant_beyond_edges_band():
    frequency_mhz = np.geomspace(10, 1000, 500)
    ours, surveys = (sky.at_frequencies(frequency_mhz).temperature_k for sky in (galactic_map(), survey_map()))
    factor = ours / surveys
    assert_allclose(factor[..., frequency_mhz < 51], 1.114, atol=0.001)
    assert_allclose(factor[..., frequency_mhz > 100], 1)
    assert abs(np.diff(factor)).max() < 0.002


def test_the_map_is_bright_at_the_galactic_centre_and_dark_at_the_galactic_pole():
    centre_k, pole_k = galactic_map().towards(np.array([266.4, 192.9]), np.array([-28.9, 27.1]))
    assert (centre_k > 3 * pole_k).all()


def test_the_mean_over_the_day_is_that_of_its_hours():
    sky = galactic_map()
    view = SkyView.of(radioeff.load_workflow(own()).receiver.antenna, frequencies_mhz((30, 80)))
    hours = [view.power(sky, -35.0, time, 100.0) for time in np.arange(0, 360, 11.25)]
    assert_allclose(view.mean_power(sky, -35.0, 100.0), np.mean(hours, axis=0), rtol=1e-3)


def test_check_gives_the_range_over_the_day():
    assert "galactic, at latitude -35.2 deg: 17.5 to 22.2, " in str(radioeff.check("auger-like", timing=False))


def test_a_workflow_without_the_key_is_told_how_much_quieter_its_sky_is(dutch_layout):
    for keys in (own(), own(FIELD, dutch_layout)):
        (text,) = about_sky(keys)
        assert "11% lower" in text and "latitude 52.9°" in text
    (text,) = about_sky(own(FIELD))
    assert "depending on the latitude" in text and "site.latitude_deg" in text
    assert not about_sky(own(sky="poles")) and not about_sky(own(noise_uv_m=15))
    assert radioeff.load_workflow(own(sky="poles")).fingerprint == radioeff.load_workflow(own()).fingerprint


def test_a_sky_that_cannot_be_used_gets_a_message():
    with pytest.raises(InputError, match=r"needs to know where the array is\. Add site\.latitude_deg"):
        radioeff.load_workflow(own(FIELD, sky="galactic"))
    for keys in (own(noise_uv_m=15), {"preset": "auger-like", "antenna": {"noise_uv_m": 15}}):
        with pytest.raises(InputError, match=r'noise_uv_m.*sky = "galactic", not both'):
            radioeff.load_workflow(keys | {"antenna": keys["antenna"] | {"sky": "galactic"}})
        assert "has no effect" in about_sky(keys | {"antenna": keys["antenna"] | {"sky": "poles"}})[0]
    assert not radioeff.load_workflow(own(sky="galactic")).warnings  # the place is used, though not for the field


@pytest.mark.slow
def test_the_latitude_of_a_layout_survives_in_a_store(dutch_layout, tmp_path):
    workflow = radioeff.load_workflow(own(FIELD, dutch_layout, sky="galactic"))
    result = radioeff.run(workflow, tmp_path / "s.zarr")
    assert_allclose(json.loads(result.attrs["workflow"])["site"]["latitude_deg"], 52.9, atol=0.01)
    assert_allclose(Store(tmp_path / "s.zarr").workflow.receiver.noise_uv_m, workflow.receiver.noise_uv_m)


def test_the_presets_place_gives_way_to_the_users(dutch_layout):
    def site(**sections):
        return radioeff.load_workflow({"preset": "auger-like"} | sections).settings.site

    assert_allclose(site(array=dutch_layout).latitude_deg, 52.9, atol=0.01)
    assert site(array=dutch_layout, site={"year": 2025}).field_down_ut > 40
    assert site(site=FIELD | PLACE).latitude_deg == 52.9
    assert "preset's sky (latitude_deg = -35.2)" in about_sky({"preset": "auger-like", "site": FIELD})[0]


def test_a_measured_noise_drops_the_presets_sky_and_keeps_the_fingerprint():
    grid = {"lg_energy": [18], "zenith_step_deg": 3}  # the preset's own have changed since 0.3.0
    keys = {"preset": "grand-like", "antenna": {"noise_uv_m": 22}, "grid": grid}
    assert not about_sky(keys)
    assert radioeff.load_workflow(keys).fingerprint == load_with(keys, {}, "0.3.0").fingerprint


def test_init_asks_for_the_galactic_sky(dutch_layout, tmp_path):
    path = radioeff.init(tmp_path / "w.toml", layout=dutch_layout["layout"])
    assert load_with(path, {"site": {"altitude_m": 10}}).settings.antenna.sky == "galactic"
