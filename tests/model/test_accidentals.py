"""The accidental rate against simulated times of noise hits."""

import numpy as np
import pytest

from radioeff.model.accidentals import accidental_rate_hz
from radioeff.model.trigger import Trigger

ANTENNAS_M = np.array([[east, north, 0.0] for east in (0, 100, 200, 300) for north in (0, 100)])
STATION = np.array([0, 0, 0, 1, 1, 1, 2, 2])
UNEQUAL = np.array([0.3, 1.0, 2.0, 0.5, 1.5, 1.0, 0.7, 1.0])


def simulated_rate(trigger, rates, uptime, rng, periods=40_000, length=5.0):
    """Count the hits that complete a coincidence. The window is 1; each period has its own working antennas."""
    times = []
    for rate in rates:
        drawn = np.sort(rng.uniform(0, periods * length, rng.poisson(rate * periods * length)))
        times.append(drawn[(rng.random(periods) < uptime)[(drawn // length).astype(int)]])
    near = np.linalg.norm(ANTENNAS_M[:, None] - ANTENNAS_M, axis=-1) <= (trigger.within_m or np.inf)
    count = 0
    for antenna, own in enumerate(times):
        own = own[own % length > 1]  # the whole window lies in one period
        hits = np.column_stack(
            [np.searchsorted(other, own, "right") > np.searchsorted(other, own - 1) for other in times]
        )
        if trigger.min_stations:
            full = hits.astype(int) @ (STATION[:, None] == np.arange(3)) >= trigger.min_antennas
            count += np.sum(full[:, STATION[antenna]] & (full.sum(axis=1) >= trigger.min_stations))
        else:
            count += np.sum((hits & near[antenna] & (hits.astype(int) @ near >= trigger.min_antennas)).any(axis=1))
    return count / (periods * (length - 1))


@pytest.mark.parametrize("trigger", [Trigger(1), Trigger(3), Trigger(2, min_stations=2), Trigger(3, within_m=100)])
@pytest.mark.parametrize(("occupancy", "uptime", "periods"), [(0.25, 1.0, 30_000), (1.5, 0.7, 6000)])
def test_the_rate_against_poisson_times(trigger, occupancy, uptime, periods):
    expected = simulated_rate(trigger, occupancy * UNEQUAL, uptime, np.random.default_rng(1), periods)
    found = accidental_rate_hz(trigger, ANTENNAS_M, STATION, occupancy * UNEQUAL, 1.0, uptime)
    assert found == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("trigger", [Trigger(9), Trigger(3, within_m=10), Trigger(3, min_stations=3)])
def test_a_trigger_that_cannot_be_met_has_no_accidentals(trigger):
    assert accidental_rate_hz(trigger, ANTENNAS_M, STATION, UNEQUAL, 1.0) == 0
