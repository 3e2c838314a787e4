import numpy as np
import pandas as pd
import pytest
from helpers import emission, small, under_footprint, with_antenna

import radioeff
from radioeff.engine.engine import field_uv_m


@pytest.fixture(scope="module")
def peaks():
    """Synthetic: 1.2 times the model in 50 to 200 MHz, with 6 % between antennas and 10 % between showers."""
    rng, detector, rows = np.random.default_rng(0), radioeff.load_workflow(emission((50, 200))).detector, []
    for number in range(60):
        shower = radioeff.Showers(*rng.uniform([17, 600, 0, 0], [19, 850, 85, 360]))
        at_m = under_footprint(rng, detector.site, shower, 16, 10)
        signals = (
            field_uv_m(detector.with_antennas(at_m), shower) * rng.normal(1, 0.06, 16) * rng.lognormal(np.log(1.2), 0.1)
        )
        columns = dict(zip(["lg_energy", "xmax", "zenith", "azimuth"], shower, strict=False))
        rows.append(
            pd.DataFrame(at_m, columns=["east_m", "north_m", "up_m"]).assign(
                shower=number, signal_uv_m=signals, **columns
            )
        )
    return pd.concat(rows)


def test_scale_and_spreads_come_back(peaks, tmp_path):
    fit = radioeff.calibrate_footprint(peaks, tmp_path / "f.toml", start=emission(), band_mhz=(50, 200))
    for name, truth in {"scale": 1.2, "spread": 0.06, "shower_spread": 0.1}.items():
        found = fit.sel(constant=name)
        assert abs(found.value - truth) < 3 * found.uncertainty < 0.3 * truth
    workflow = radioeff.load_workflow(small(include=str(tmp_path / "f.toml")))
    assert workflow.footprint.band_mhz == (50, 200) and workflow.standing["footprint.scale"].startswith(
        "fitted to data"
    )


def test_a_table_that_names_its_band_is_fitted_in_it(peaks):
    named = peaks.assign(band_low_mhz=50, band_high_mhz=200)
    assert "[50.0, 200.0]" in radioeff.calibrate_footprint(named, start=emission()).toml
    with pytest.raises(radioeff.InputError, match="Remove --band"):
        radioeff.calibrate_footprint(named, start=emission(), band_mhz=(30, 80))
    with pytest.warns(radioeff.RadioeffWarning, match="30 to 80 MHz"):
        radioeff.calibrate_footprint(peaks, start=emission())


def test_the_gaussian_fit_reports_both_spreads():
    rng, detector, rows = np.random.default_rng(1), radioeff.load_workflow(small()).detector, []
    for number in range(80):
        shower, at_m = (
            radioeff.Showers(*rng.uniform([17, 550, 0, 0], [18.2, 750, 50, 360])),
            rng.uniform(-200, 200, (20, 3)) * [1, 1, 0],
        )
        signals = detector.with_antennas(at_m).signals_uv_m(shower) * rng.normal(1, 0.06, 20) * rng.lognormal(0, 0.1)
        columns = dict(zip(["lg_energy", "xmax", "zenith", "azimuth"], shower, strict=False))
        rows.append(
            pd.DataFrame(at_m, columns=["east_m", "north_m", "up_m"]).assign(
                shower=number, signal_uv_m=signals, **columns
            )
        )
    fit = radioeff.calibrate_footprint(pd.concat(rows))
    assert [fit.antenna_spread, fit.shower_spread] == pytest.approx([0.06, 0.1], rel=0.2)
    assert "# shower_spread = " in fit.toml


@pytest.mark.slow
def test_traces_pass_the_workflows_antenna(synthetic_library, client):
    keys = with_antenna(antenna={"arms": ["east", "north", "up"], "noise_uv_m": 25})
    rows = radioeff.read_simulations(synthetic_library, client, antenna=keys, trials=200)
    ratio = rows.channel_signal_uv_m / rows.signal_uv_m
    assert ratio.median() > 0.57 and ratio.max() < 1.001
    chance = radioeff.load_workflow(keys).response.curve(rows.channel_signal_uv_m.values)
    assert 0 <= float((rows.detections / rows.trials).mean()) - chance.mean() + 0.002 < 0.03
    assert radioeff.validate(keys, rows).sizes["shower"] == 24
    with pytest.raises(radioeff.InputError, match="did not pass"):
        radioeff.validate(keys, rows.drop_vars("channel_signal_uv_m"))


def test_the_detection_fit_writes_a_min_signal_above_its_floor(tmp_path):
    signals = np.linspace(0, 300, 301)
    curve = 0.5 + 0.5 * np.tanh((signals - 105) / 35)
    counts = {"signal_uv_m": signals, "detections": np.rint(1000 * curve), "trials": np.full(301, 1000)}
    radioeff.calibrate_detection(counts, tmp_path / "d.toml")
    assert radioeff.load_workflow(small(include=str(tmp_path / "d.toml"))).response.min_signal_uv_m == pytest.approx(
        28.5, abs=1
    )
