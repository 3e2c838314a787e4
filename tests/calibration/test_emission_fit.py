import numpy as np
import pandas as pd
import pytest
from helpers import emission, small, under_footprint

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
    for name, truth in {"scale": 1.2, "spread": np.hypot(0.06, 0.1)}.items():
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
