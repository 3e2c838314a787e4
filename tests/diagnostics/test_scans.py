"""The accidental rate in `check`, `rate` and `scan`, and the warnings about a scan's best point."""

import math
import warnings

import numpy as np
import pytest
import xarray as xr

import radioeff
from radioeff.diagnostics.detector import accidentals_in_words
from radioeff.diagnostics.scans import best_point_warnings, noise_model_warnings
from radioeff.loading.load import load_with
from radioeff.progress import rounded
from radioeff.rates.scan_points import ScanAxes
from radioeff.store.small_results import write_small
from radioeff.workflow.trigger import accidentals_hz, coincidence_window_ns

TWO_US = {"min_antennas": 3, "window_ns": 2000}


def seven(antenna=None, **sections):
    return {
        "site": {"altitude_m": 1500, "field_north_ut": 25, "field_down_ut": 35, "declination_deg": 0},
        "array": {"grid": "hexagonal", "count": 7, "spacing_m": 150},
        "footprint": {"model": "emission", "band_mhz": [30, 80]},
        "antenna": {"arms": ["east", "north"], "height_m": 1.5} | (antenna or {"noise_uv_m": 15, "snr": 6}),
        "trigger": {"min_antennas": 3},
        "fiducial": {"margin_m": 0},
        "grid": {"lg_energy": [17, 17.5], "xmax_g_cm2": [650], "zenith_max_deg": 40},
    } | sections


def test_the_window_is_the_lights_time_across_the_array_and_changes_no_fingerprint():
    default = radioeff.load_workflow(seven({"noise_uv_m": 15, "noise_rate_hz": 10}))
    stated = default.changed("test", trigger={"window_ns": 500})
    assert coincidence_window_ns(default) == pytest.approx(1000.7, abs=0.1)
    assert accidentals_hz(stated) == pytest.approx(3 * 35 * 10**3 * 500e-9**2, rel=1e-3)
    assert stated.fingerprint == default.fingerprint
    sometimes_off = stated.changed("test", array={"uptime": 0.5})
    assert accidentals_hz(sometimes_off) == pytest.approx(accidentals_hz(stated) / 8, rel=1e-3)


def test_a_measured_curve_has_no_accidental_rate():
    keys = seven({"noise_uv_m": 15, "curve": [[4, 0], [8, 1]]}, trigger={"min_antennas": 3, "window_ns": 500})
    workflow = radioeff.load_workflow(keys)
    assert math.isnan(accidentals_hz(workflow))
    assert accidentals_in_words(workflow).startswith("unknown")
    assert any("trigger.window_ns has no effect" in message for message in workflow.warnings)


@pytest.mark.parametrize(("noise_rate_hz", "saturates"), [(1e4, True), (5e3, False)])
def test_check_warns_once_of_accidentals_that_saturate_a_readout(noise_rate_hz, saturates):
    found = radioeff.check(seven({"noise_uv_m": 15, "noise_rate_hz": noise_rate_hz}, trigger=TWO_US), timing=False)
    per_day = rounded(86400 * accidentals_hz(found.workflow))  # about 105 r³ τ², so 420 Hz and 52 Hz
    assert f"accidentals: {per_day} a day" in str(found)
    assert [f"{per_day} times a day" in text for text in found.warnings if "saturate" in text] == [True] * saturates


def test_threshold_scales_give_the_rate_for_equal_noise_too(tmp_path):
    (tmp_path / "a.csv").write_text("east,north,threshold_scale\n0,0,0.8\n100,0,0.8\n0,100,0.8\n")
    scaled = radioeff.load_workflow(seven({"noise_uv_m": 15, "snr": 7.5}, array={"layout": str(tmp_path / "a.csv")}))
    (tmp_path / "a.csv").write_text("east,north\n0,0\n100,0\n0,100\n")
    lower = radioeff.load_workflow(seven(array={"layout": str(tmp_path / "a.csv")}))
    assert f"{rounded(86400 * accidentals_hz(lower))} a day instead" in accidentals_in_words(scaled)


@pytest.mark.parametrize(
    ("noise", "key", "values", "expected"),
    [
        ({"noise_uv_m": 15}, "footprint.band_mhz", [[30, 80], [30, 350]], "gains signal and no noise"),
        ({"receiver_k": 500}, "footprint.band_mhz", [[30, 80], [30, 350]], None),
        ({"noise_uv_m": 15}, "antenna.height_m", [0.1, 1.5], "the sky's would change"),
        ({"receiver_k": 20000}, "antenna.height_m", [0.1, 1.5], "under antenna.receiver_k"),
        ({"receiver_k": 20000}, "antenna.ground_permittivity", [1, 80], "under antenna.receiver_k"),
        ({"receiver_k": 20000}, "antenna.arms", ["east", "up"], "under antenna.receiver_k"),
        ({"receiver_k": 1}, "antenna.height_m", [0.1, 1.5], None),
        ({"noise_uv_m": 15}, "array.spacing_m", [100, 200], None),
    ],
)
def test_noise_that_does_not_follow_the_varied_key(noise, key, values, expected):
    # The height is given again, since new arms describe a new antenna and would drop it.
    axes = ScanAxes.of({key: values} | ({} if key == "antenna.height_m" else {"antenna.height_m": [1.5]}))
    workflows = [load_with(seven(noise | {"snr": 6}), axes.changes(place)) for place in np.ndindex(axes.shape)]
    found = noise_model_warnings(axes.values, workflows)
    assert [expected in message for message in found] == ([True] if expected else [])


@pytest.mark.parametrize(
    ("key", "values", "events", "accidental_hz", "expected"),
    [
        ("array.spacing_m", [100, 300, 200], [1, 3, 2], [0, 0, 0], ["above array.spacing_m = 300"]),
        ("array.spacing_m", [200, 100, 300], [3, 1, 2], [0, 0, 0], []),
        ("array.spacing_m", [100, 200], [2, 1], [0, 0], ["below array.spacing_m = 100"]),
        ("array.uptime", [0.5, 1], [1, 2], [0, 0], []),
        ("trigger.window_ns", [10, 20], [1, 1], [1, 4], []),
        ("antenna.snr", [4, 6, 7], [40, 14, 9], [7e4, 1e-6, 1e-14], ["(antenna.snr = 6) has 0.0864 and 14"]),
        ("antenna.snr", [4, 5], [40, 22], [7e4, 0.3], ["The quietest point (antenna.snr = 5)"]),
        ("array.count", [19, 7, 37], [3, 1, 2], [900] * 3, ["best point (array.count = 19), and likewise"]),
        ("array.count", [19, 7, 37], [3, 1, 2], [0, 0, 900], ["noisiest point (array.count = 37): Noise alone"]),
        ("detection.half_uv_m", [50, 99], [4, 2], [np.nan] * 2, ["accidental triggers is unknown"]),
    ],
)
def test_warnings_about_the_best_point(key, values, events, accidental_hz, expected):
    columns = {"total_events_per_day": events, "accidental_rate_hz": accidental_hz}
    columns["best"] = np.arange(len(events)) == np.argmax(events)
    scan = xr.Dataset({name: (key, column) for name, column in columns.items()}, {key: values})
    found = best_point_warnings(scan, {key: values}, "total_events_per_day")
    assert all(words in message for words, message in zip(expected, found, strict=True))


@pytest.mark.slow
def test_a_scan_without_accidental_rates_resumes_and_gains_them_after_its_old_columns(tmp_path):
    path, vary = tmp_path / "scan.zarr", {"antenna.snr": [4, 6]}
    with warnings.catch_warnings(action="ignore"):
        first = radioeff.scan(seven(), vary, path, precision=0.1)
        write_small(first.drop_vars("accidental_rate_hz"), path)
        again = radioeff.scan(seven(trigger={"min_antennas": 3, "window_ns": 100}), vary, path, precision=0.1)
        rate = radioeff.rate(seven(), precision=0.1)
    assert first["accidental_rate_hz"][1] == rate["accidental_rate_hz"]
    assert float(again["accidental_rate_hz"][1] / rate["accidental_rate_hz"]) == pytest.approx(0.01, rel=0.01)
    assert "At the best point (antenna.snr = 4): Noise alone triggers the array" in str(first.attrs["warnings"])
    for result in (again, rate):
        radioeff.export(result, tmp_path / "table.csv")
        assert (
            ",warnings,accidental_rate_hz," in (tmp_path / "table.csv").read_text().splitlines()[0]
        )  # 0.3.0 ended there
