"""`validate` on simulations, for an array whose antennas are sometimes off."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

import radioeff


def test_uptime_switches_antennas_off_in_the_trials_too():
    shower = {"lg_energy": 18.0, "xmax": 650.0, "zenith": 35.0, "azimuth": 270.0, "signal_uv_m": 1e3, "north_m": 0.0}
    rows = xr.Dataset({name: ("row", np.full(3, value)) for name, value in shower.items()})
    rows["east_m"] = "row", [-100.0, 80.0, 120.0]
    rows["hits"] = ("row", "trial"), np.ones((3, 4000), bool)
    found = radioeff.validate({"preset": "tunka-rex", "array": {"uptime": 0.8}, "trigger": {"min_antennas": 3}}, rows)
    always_on = radioeff.validate({"preset": "tunka-rex", "trigger": {"min_antennas": 3}}, rows)
    assert_allclose(found.shower_model / always_on.shower_model, 0.8**3, atol=1e-3)
    assert_allclose(found.shower_simulated, 0.8**3, atol=0.025)  # three binomial errors
