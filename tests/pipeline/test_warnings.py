"""A warning stays with its result."""

import json

import pytest
import xarray as xr
from helpers import small
from matplotlib.figure import Figure

import radioeff
from radioeff import RadioeffWarning, plots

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
