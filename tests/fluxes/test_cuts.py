"""The record of an exposure's cuts."""

import numpy as np

from radioeff.fluxes.cuts import Cuts


def test_cuts_survive_the_attributes():
    cuts = Cuts(zenith_min_deg=60.0, zenith_max_deg=80.0, level=0.9, sky_cut="region", axis_azimuth_deg=-87.0)
    assert Cuts.from_attributes(cuts.as_attributes()) == cuts
    assert cuts.passes_zenith(np.array([59.9, 60.0, 80.0, 80.1])).tolist() == [False, True, True, False]


def test_an_early_exposure_has_a_circle_and_no_least_zenith():
    cuts = Cuts.from_attributes({"level": 0.98, "zenith_max_deg": 50.0, "axis_azimuth_deg": -87.0})
    assert cuts.is_circle
    assert cuts.zenith_min_deg == 0.0
