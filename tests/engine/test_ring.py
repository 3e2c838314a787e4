import numpy as np
import pytest

from radioeff.engine.engine import Engine
from radioeff.loading.load import load_workflow
from radioeff.model.conditions import Primary


@pytest.mark.parametrize(("preset", "zenith", "extent_m"), [("tunka-rex", 40.0, 700), ("grand-like", 75.0, 12000)])
def test_directions_with_their_own_cores_get_what_each_gets_alone(preset, zenith, extent_m):
    workflow = load_workflow(preset)
    engine = Engine(workflow.detector, workflow.mean_method)
    lg_energy, xmax, azimuth = np.array([17.0, 17.4, 18.0]), np.array([650.0, 750.0]), np.array([200.0, 10.0, 95.0])
    cores_m = np.random.default_rng(0).uniform(-extent_m, extent_m, (3, 50, 2))
    ring = engine.prepare_ring(lg_energy, xmax, zenith, azimuth)
    together = engine.ring(ring, cores_m)
    assert ((together > 0.1) & (together < 0.9)).any()
    of_all = engine.ring_signals(ring, lg_energy, xmax[1:], np.repeat(azimuth, 50), cores_m.reshape(-1, 2))
    for number in range(3):
        alone = engine.grid(lg_energy, xmax, np.array([zenith]), azimuth[[number]], cores_m[number])
        np.testing.assert_allclose(together[:, :, number], alone[0, :, :, 0, 0], atol=1e-5)
        signals = of_all.rearranged(lambda values, number=number: values[:, :, 50 * number : 50 * (number + 1)])
        on_grid = engine.grid_signals(lg_energy, xmax[1:], np.array([zenith]), azimuth[[number]], cores_m[number])
        np.testing.assert_array_equal(*(engine.hit_probabilities(one).ravel() for one in (signals, on_grid)))


@pytest.mark.parametrize("preset", ["tunka-rex", "lofar-like"])
def test_each_xmax_of_a_ring_may_have_its_own_primary(preset):
    workflow = load_workflow(preset)
    engine, primaries = Engine(workflow.detector, workflow.mean_method), [Primary(56.0, 0.7), Primary(1.0, 1.3)]
    lg_energy, xmax, azimuth = np.array([16.7, 17.0, 17.4]), np.array([650.0, 650.0]), np.array([200.0, 10.0])
    cores_m = np.random.default_rng(0).uniform(-500, 500, (2, 100, 2))
    ring = engine.prepare_ring(lg_energy, xmax, 40.0, azimuth, Primary(*np.transpose(primaries)))
    together = engine.ring(ring, cores_m)
    assert abs(together[:, 0] - together[:, 1]).max() > 0.3
    for number, primary in enumerate(primaries):
        alone = engine.for_primary(primary).grid(lg_energy, xmax[:1], np.array([40.0]), azimuth[1:], cores_m[1])
        np.testing.assert_allclose(together[:, number, 1], alone[0, :, 0, 0, 0], atol=1e-4)
