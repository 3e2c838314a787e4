"""`validate` on simulations, for an array whose antennas are sometimes off, or that has a horizon."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

import radioeff


def always_hit():
    """Return one shower over three antennas, each of which has a hit in every trial."""
    shower = {"lg_energy": 18.0, "xmax": 650.0, "zenith": 35.0, "azimuth": 270.0, "signal_uv_m": 1e3, "north_m": 0.0}
    rows = xr.Dataset({name: ("row", np.full(3, value)) for name, value in shower.items()})
    rows["east_m"] = "row", [-100.0, 80.0, 120.0]
    rows["hits"] = ("row", "trial"), np.ones((3, 4000), bool)
    return rows


def test_uptime_switches_antennas_off_in_the_trials_too():
    rows = always_hit()
    found = radioeff.validate({"preset": "tunka-rex", "array": {"uptime": 0.8}, "trigger": {"min_antennas": 3}}, rows)
    always_on = radioeff.validate({"preset": "tunka-rex", "trigger": {"min_antennas": 3}}, rows)
    assert_allclose(found.shower_model / always_on.shower_model, 0.8**3, atol=1e-3)
    assert_allclose(found.shower_simulated, 0.8**3, atol=0.025)  # three binomial errors


def test_the_horizon_hides_a_shower_in_the_trials_too():
    found = radioeff.validate(
        {"preset": "tunka-rex", "site": {"horizon": [[0, 60], [120, 60], [240, 60]]}}, always_hit()
    )
    assert found.shower_model.item() == found.shower_simulated.item() == 0
