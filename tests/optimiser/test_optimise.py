"""Gradients, limits, and an optimum that is known."""

import numpy as np
import pytest
import shapely
from helpers import disc, small, write_toml
from scipy.spatial.distance import pdist

import radioeff
from radioeff import InputError, Showers
from radioeff.engine.engine import Engine
from radioeff.model.conditions import Primary
from radioeff.model.gradients import trigger_position_gradient
from radioeff.model.trigger import at_least, trigger_gradient
from radioeff.optimiser import search
from radioeff.optimiser.objective import ShowerKind, summed_gradient
from radioeff.showers.sampler import cores_around, sobol_sequence

SQUARE = [[-100, -100], [100, -100], [100, 100], [-100, 100]]


@pytest.mark.parametrize("count", [1, 2, 5])
def test_the_slope_in_each_p_is_exact(count):
    rng = np.random.default_rng(count)
    p = rng.random((20, 9)) * (rng.random((20, 9)) < 0.7)
    for antenna, is_it in enumerate(np.eye(9, dtype=bool)):
        exact = at_least(count, np.where(is_it, 1.0, p)) - at_least(count, np.where(is_it, 0.0, p))
        np.testing.assert_allclose((trigger_gradient(count, p)[:, antenna] - exact) * p[:, antenna], 0, atol=1e-12)


@pytest.mark.parametrize(
    "keys", [small(detection={"trials": np.inf}), {"preset": "south-pole-like", "footprint": {"shower_spread": 0}}]
)
def test_gradients_agree_with_finite_differences(keys):
    workflow, rng = radioeff.load_workflow(keys), np.random.default_rng(0)
    antennas_m = rng.uniform(-1, 1, (7, 3)) * [150, 150, 0]
    kind = ShowerKind(17.3, 620.0, 45.0, 100.0, Primary(1, 1.0), 1.0, 2048, 0)
    cores = cores_around(antennas_m, 45.0, 100.0, 500.0, sobol_sequence(rng)(kind.cores))

    def area_km2(moved_m):
        detector = workflow.detector.with_antennas(moved_m)
        if workflow.receiver:  # the plain emission model would take minutes
            return Engine(detector, workflow.method).grid(*kind.axes, cores.position_m).ravel() @ cores.area_km2
        return detector.mean(Showers(*kind[:4], *cores.position_m.T)) @ cores.area_km2

    steps_m = np.eye(21).reshape(7, 3, 7, 3)[:, :2]
    plain = (
        np.array([[area_km2(antennas_m + step) - area_km2(antennas_m - step) for step in both] for both in steps_m]) / 2
    )
    engine = Engine(workflow.detector.with_antennas(antennas_m), workflow.method)
    fast = summed_gradient(trigger_position_gradient, engine, kind.thrown_on(cores, engine.detector, rng), 500.0)
    np.testing.assert_allclose(fast, plain, atol=0.01 * abs(plain).max())


@pytest.mark.slow
def test_wide_discs_go_to_the_corners():
    """With one hit enough, four overlapping discs cover most from the corners. No hexagonal grid has such points."""
    keys = disc(4, 40, radius_m=300.0, edge_m=60.0, zenith_max_deg=30)
    found = radioeff.optimise(keys, min_distance=20, area={"vertices_m": SQUARE}, aperture_at=17.5, steps=100)
    best = found.sel(layout="optimised")
    corners = sorted(zip(best.east.values.round(-1).tolist(), best.north.values.round(-1).tolist(), strict=True))
    assert corners == sorted(map(tuple, SQUARE))
    assert found.gain.sel(layout="hexagonal") > found.gain_error.sel(layout="hexagonal") > 0


@pytest.mark.slow
def test_a_threefold_trigger_huddles_and_gains_nothing_over_a_grid():
    keys = disc(3, 120, hits=3, radius_m=150.0, edge_m=40.0, zenith_max_deg=30)
    found = radioeff.optimise(keys, min_distance=50, area={"vertices_m": SQUARE}, steps=25)
    best = found.sel(layout="optimised")
    np.testing.assert_allclose(pdist(np.column_stack([best.east, best.north])), 50, rtol=0.03)
    assert "no gain over the hexagonal grid" in found.attrs["warnings"]


@pytest.mark.slow
def test_extending_an_array_keeps_every_limit(cli, tmp_path):
    hole = [[-300, 50], [300, 50], [300, 200], [-300, 200]]
    write_toml(tmp_path / "area.toml", {"vertices_m": (4 * np.array(SQUARE)).tolist(), "holes_m": [hole]})
    (tmp_path / "old.csv").write_text(
        "name,east,north,on,threshold_scale\nA1,0,0,1,1\nA2,30,0,1,1.5\nB1,0,100,1,1\n=B2,900,0,1,1\nC,-200,-200,0,1\n"
    )
    keys = small(array={"layout": "old.csv"}, grid={"xmax_g_cm2": [650]})
    arguments = ("optimise", write_toml(tmp_path / "w.toml", keys), "--min-distance", 90, "--area", "area.toml")
    done = cli(*arguments, "--fixed", "a*", "--add", 5, "--steps", 25, "-o", "new.csv", "--plot", "new.png")
    assert done.code == 0, done.err
    layout = radioeff.load_workflow(keys | {"array": {"layout": "new.csv"}}).layout
    assert layout.position_m[[0, 1, 4], :2].tolist() == [[0, 0], [30, 0], [-200, -200]]
    assert (layout.on.sum(), len(layout.names), layout.threshold_scale[1]) == (9, 10, 1.5)
    assert np.sort(pdist(layout.position_m))[1] >= 90  # all but the two fixed ones
    assert shapely.contains_xy(shapely.Polygon(4 * np.array(SQUARE), [hole]), *layout.position_m[:, :2].T).all()
    assert "own layout" in cli(*arguments, "-o", "old.csv").err


@pytest.mark.slow
def test_a_seed_repeats_and_ctrl_c_keeps_the_best(tmp_path, monkeypatch):
    keys, moved, calls = disc(4, 40, radius_m=300.0, edge_m=60.0), search.AllowedArea.moved, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) % 30 == 0:
            raise KeyboardInterrupt
        return moved(*arguments)

    monkeypatch.setattr(search.AllowedArea, "moved", interrupted)
    for name in ("a.csv", "b.csv"):
        options = {"min_distance": 20, "area": {"vertices_m": SQUARE}, "aperture_at": 17.5, "precision": 0.03}
        found = radioeff.optimise(keys, tmp_path / name, **options)
    assert "Interrupted after 29 of 1000 steps" in found.attrs["warnings"] and found.gain.sel(layout="given") > 10
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_distance": 190}, "no way to place 9 antennas"),
        ({"min_distance": 0}, "--min-distance"),
        ({"fixed": "*"}, "free to move"),
        ({"fixed": ["77"]}, "no such antenna"),
        ({"above": 18.5}, "Extend grid.lg_energy"),
        ({"above": 17.5, "aperture_at": 17.5}, "one aim"),
        ({"area": {"vertices_m": [[0, 0], [9, 9], [9, 0], [0, 9]]}}, "no simple polygon"),
        ({"area": {"vertices_m": SQUARE, "holes_m": [SQUARE]}}, "area is empty"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(InputError, match=words):
        radioeff.optimise(disc(9, 50), **{"min_distance": 10, "area": {"vertices_m": SQUARE}} | options)
