"""A warning stays with its result, and names the share of it that is doubtful."""

import json
import re
import tomllib
import warnings

import pytest
import xarray as xr
from helpers import ROOT, small
from matplotlib.figure import Figure

import radioeff
from radioeff import RadioeffWarning, errors, plots
from radioeff.diagnostics.tested_range import grid_warnings

WRONG = "its signal falls as the energy rises"
EVENTS = "lg_energy,zenith,azimuth,core_east,core_north\n17.5,40,90,0,0\n17.6,45,80,10,0\n"


@pytest.fixture(scope="module")
def inclined(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("inclined") / "inclined.zarr"
    radioeff.run(small(grid={"zenith_max_deg": 85}), path, client)
    return path


def test_every_later_command_and_file_repeats_the_warning(inclined, cli, tmp_path):
    (tmp_path / "events.csv").write_text(EVENTS)
    for command in (
        ("status", inclined),
        ("aperture", inclined, "-o", "a.csv"),
        ("aperture", inclined, "--level", 0.7, "-o", "a.json"),
        ("report", inclined, "-o", "r.html"),
        ("exposure", inclined, "--live-time", "1yr", "--level", 0.1, "-o", "e.zarr"),
        ("select", "e.zarr", "events.csv", "-o", "s.csv"),
        ("select", "e.zarr", "s.csv", "-o", "again.csv"),
        ("flux", "e.zarr", "s.csv", "-o", "f.ecsv"),
        ("flux", "e.zarr", "--model", "H3a", "-o", "m.csv"),
    ):
        done = cli(*command)
        assert (done.code, done.err.count(WRONG)) == (0, 1), command
    for name in ("a.csv", "a.json", "r.html", "s.csv", "f.ecsv", "m.csv", "e.zarr/zarr.json"):
        assert WRONG in " ".join((tmp_path / name).read_text().split()), name
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "s.csv").read_text()


def test_datasets_and_plots_carry_it(inclined):
    exposure = radioeff.exposure(inclined, live_time="1yr", level=0.1)
    with pytest.warns(RadioeffWarning, match="emission model"):
        expected = radioeff.expected_events(exposure, "H3a")
    reduced = radioeff.apertures(radioeff.at_energy(radioeff.open(inclined).sel(xmax=600), [17.5]))
    for result in (exposure, expected, reduced, xr.open_zarr(inclined, group="aperture")):
        assert sum(WRONG in message for message in json.loads(result.attrs["warnings"])) == 1
    for draw, data in ((plots.flux, expected), (plots.aperture, reduced), (plots.sky_map, reduced)):
        assert WRONG in " ".join(draw(data, Figure().add_subplot()).figure.get_supxlabel().split())


def test_an_exposure_without_stored_warnings_gets_those_of_its_footprint(inclined):
    exposure = radioeff.exposure(inclined, live_time="1yr", level=0.1)
    del exposure.attrs["warnings"]
    assert WRONG in radioeff.expected_events(exposure, "H3a").attrs["warnings"]


def test_the_gaussian_form_is_called_wrong_where_its_signal_falls():
    def said(zenith):
        shower = radioeff.shower("tunka-rex", lg_energy=18.3, xmax=550, zenith=zenith, azimuth=90)
        return WRONG in shower.attrs["warnings"]

    assert not said(55) and said(75)
    detector = radioeff.load_workflow("tunka-rex").detector
    weaker, stronger = (detector.signals_uv_m(radioeff.Showers(e, 550, 75, 90, 1000, 0)) for e in (18.29, 18.3))
    assert ((stronger < weaker) & (stronger > 50)).any()


def shares_in(result, words):
    """The per cent in the one warning that has these words; none if there is no such warning."""
    found = [one for one in json.loads(result.attrs["warnings"]) if words in one]
    assert len(found) <= 1
    return [int(share) for one in found for share in re.findall(r"(\d+)%", one)]


def near_xmax(**grid):
    keys = tomllib.loads((ROOT / "tests/cases/near-xmax-silent/w.toml").read_text())
    return keys | {"grid": keys["grid"] | grid}


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"lg_energy": [16.5, 16.7]}, "lg_energy outside the footprint's stated range (17 to 18.3)"),
        ({"zenith_max_deg": 57}, "zenith outside the footprint's stated range (0 to 55)"),
        ({"xmax_g_cm2": [960, 1000]}, "D < 0"),
    ],
)
def test_a_grid_names_each_limit_that_it_passes(grid, words):
    (message,) = grid_warnings(radioeff.load_workflow({"preset": "tunka-rex", "grid": grid}))
    assert words in message


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({}, ["within 2 km"]),
        ({"xmax_g_cm2": [800]}, ["below the ground"]),
        ({"zenith_min_deg": 60, "zenith_max_deg": 80}, []),
        ({"zenith_min_deg": 60, "zenith_max_deg": 85}, ["beyond 82°"]),
        ({"zenith_min_deg": 60, "zenith_max_deg": 80, "lg_energy": [18, 19]}, ["outside the simulated"]),
        ({"zenith_min_deg": 60, "zenith_max_deg": 80, "xmax_g_cm2": [400]}, ["Xmax outside"]),
    ],
)
def test_the_limits_of_the_emission_model(grid, words):
    found = grid_warnings(radioeff.load_workflow(near_xmax(**{"lg_energy": [17, 18]} | grid)))
    assert len(found) == len(words) and all(part in message for part, message in zip(words, found, strict=True))


@pytest.mark.slow
def test_a_rate_with_every_xmax_near_the_ground_says_so(client):
    found = radioeff.rate(near_xmax(zenith_max_deg=25), client=client, precision=0.5)
    assert set(shares_in(found, "within 2 km")) == {100}


@pytest.mark.slow
def test_the_share_of_a_rate_is_what_a_narrower_grid_loses(client):
    def rate_of(stated, zenith_max_deg):
        keys = small(grid={"zenith_max_deg": zenith_max_deg}, footprint={"zenith_range_deg": [0, stated]})
        return radioeff.rate(keys, client=client, precision=0.03)

    whole, inside = rate_of(42, 50), rate_of(41.8, 42)
    lost = 1 - float(inside.total_events_per_day / whole.total_events_per_day)
    assert shares_in(whole, "zenith outside")[0] == pytest.approx(100 * lost, abs=3)
    assert shares_in(inside, "zenith outside") == []


@pytest.mark.slow
def test_the_share_of_a_rate_follows_the_composition(client):
    keys = small(grid={"xmax_g_cm2": [600, 1500], "zenith_max_deg": 40}, footprint={"b2_g_cm2": -3000})
    shallow = {"component": [{"mu_g_cm2": 550, "sigma_g_cm2": 2}]}
    assert shares_in(radioeff.rate(keys, client=client, precision=0.5), "D < 0")[0] > 10
    assert shares_in(radioeff.rate(keys, client=client, precision=0.5, composition=shallow), "D < 0") == []


def test_the_share_of_an_aperture_is_what_a_zenith_limit_loses(inclined):
    whole, inside = (radioeff.aperture(inclined, zenith_max=limit) for limit in (70, 55))
    lost = 100 * (1 - inside.aperture_total / whole.aperture_total).values
    assert shares_in(whole, "zenith outside") == pytest.approx([lost.min(), lost.max()], abs=1)
    assert shares_in(inside, "zenith outside") == []
    assert shares_in(radioeff.aperture(inclined, zenith_max=55.3), "zenith outside") == []
    assert "at lg E 17.2, 17.8 and Xmax 600, 700" in whole.attrs["warnings"]


@pytest.mark.parametrize("cut", ["circle", "region"])
def test_the_share_of_an_exposure_counts_what_passes_the_cuts(inclined, cut):
    whole, inside = (
        radioeff.exposure(inclined, live_time="1yr", level=0.1, zenith_max=limit, cut=cut) for limit in (65, 55)
    )
    lost = 100 * (1 - inside.exposure / whole.exposure).item()
    assert shares_in(whole, "zenith outside") == [pytest.approx(lost, abs=3)]
    assert shares_in(inside, "zenith outside") == []


def test_a_rate_wholly_outside_the_stated_range_says_so(client):
    keys = small(grid={"lg_energy": [18.35, 18.45], "xmax_g_cm2": [600], "zenith_max_deg": 30})
    assert shares_in(radioeff.rate(keys, client=client, precision=0.5), "lg_energy outside") == [100, 100]


def test_one_untested_energy_is_marked_and_many_are_warned_of(tmp_path, client):
    def run(name, lg_energy):
        return radioeff.run(small(grid={"lg_energy": lg_energy, "xmax_g_cm2": [600]}), tmp_path / name, client)

    few = run("few", [18.0, 18.1, 18.2, 18.5])
    assert few.doubtful.sel(lg_energy=18.5).all() and not few.doubtful.sel(lg_energy=18.2).any()
    assert shares_in(few, "lg_energy outside") == []
    assert xr.open_zarr(tmp_path / "few", group="aperture").doubtful.equals(few.doubtful)
    radioeff.export(few, tmp_path / "few.csv")
    assert (tmp_path / "few.csv").read_text().splitlines()[0].endswith(",doubtful,doubt_cause,provenance")
    assert shares_in(run("many", [18.0, 18.5]), "lg_energy outside") == [100]


def test_python_shows_a_warning_once_and_every_result_keeps_it(inclined, monkeypatch):
    monkeypatch.setattr(errors, "_SHOWN", set())
    with warnings.catch_warnings(record=True) as shown:
        warnings.resetwarnings()
        radioeff.aperture(inclined)
        again = radioeff.aperture(inclined)
    assert sum(WRONG in str(one.message) for one in shown) == 1
    assert WRONG in again.attrs["warnings"]
