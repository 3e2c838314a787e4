"""--set, which overrides a workflow's keys."""

import json

import pytest
import typer.main
import xarray as xr
from helpers import small, write_toml

import radioeff
from radioeff.cli.main import app
from radioeff.cli.show import overridden

SHOWER = ("--lg-energy", 17.5, "--xmax", 650, "--zenith", 30, "--azimuth", 0)


def loaded(workflow, *settings):
    return radioeff.load_workflow(overridden(str(workflow), list(settings)))


def test_values_are_read_as_in_a_file():
    keys = {"antenna": {"arms": ["east", "up"], "height_m": 2}, "array": {"grid": "square", "count": 9}}
    written = radioeff.load_workflow({"preset": "south-pole-like", **keys})
    given = loaded(
        "south-pole-like", "antenna.arms=[east,up]", "Antenna.height_m = 2", "array.grid=square", "array.count=9"
    )
    assert (given.as_json(), given.standing) == (written.as_json(), written.standing)


def test_a_longer_name_keeps_the_rest_of_its_table(tmp_path):
    keys = {"preset": "tunka-rex", "grid": {"lg_energy": {"start": 17, "stop": 18, "step": 0.5}}}
    workflow = loaded(write_toml(tmp_path / "w.toml", keys), "grid.lg_energy.stop=18.5", "grid.lg_energy.start=17.5")
    assert workflow.grid.lg_energy.tolist() == [17.5, 18, 18.5]


def test_a_path_counts_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "far").mkdir()
    (tmp_path / "a.csv").write_text("name,east_m,north_m\na,0,0\nb,100,0\nc,0,100\n")
    workflow = write_toml(tmp_path / "far" / "w.toml", {"preset": "tunka-rex"})
    assert list(loaded(workflow, "array.layout=a.csv").layout.names) == ["a", "b", "c"]


def test_every_command_that_reads_a_workflow_has_the_option():
    commands = typer.main.get_command(app).commands
    commands = commands | commands["calibrate"].commands
    without = {name for name, one in commands.items() if not any("--set" in option.opts for option in one.params)}
    assert without == {"init", "status", "aperture", "calibrate", "detection"}


@pytest.mark.parametrize(
    "command",
    [
        ("check", "tunka-rex"),
        ("run", "tunka-rex", "-o", "s.zarr"),
        ("run", "tunka-rex", "-o", "s.zarr", "--dry-run"),
        ("submit", "tunka-rex", "-o", "s.zarr", "--dry-run"),
        ("shower", "tunka-rex", *SHOWER),
        ("report", "tunka-rex"),
        ("rate", "tunka-rex"),
        ("scan", "tunka-rex", "--vary", "array.uptime=0.5,1"),
        ("optimise", "tunka-rex", "-o", "l.csv"),
        ("exposure", "tunka-rex", "--live-time", "1yr"),
        ("validate", "tunka-rex", "flags.csv"),
        ("calibrate", "footprint", "peaks.csv"),
        ("calibrate", "read", ".", "-o", "t.csv", "--antenna", "grand-like"),
    ],
)
def test_the_keys_reach_the_workflow(cli, command):
    done = cli(*command, "--set", "trigger.min_antenas=4")
    assert done.code == 2 and "--set: unknown key trigger.min_antenas" in done.err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["trigger.min_antennas=many"], "--set: trigger.min_antennas is 'many'"),
        (["trigger.min_antennas=100"], "With --set trigger.min_antennas: "),
        (["triger.min_antennas=4"], "--set: unknown key triger"),
        (["trigger.min_antennas"], "--set trigger.min_antennas: write SECTION.KEY=VALUE"),
        (["trigger.min_antennas=4", "Trigger.min_antennas=5"], "twice"),
        (["trigger.min_antennas=4", "trigger={min_antennas=5}"], "twice"),
        (["preset=grand-like"], "--set cannot change preset"),
    ],
)
def test_mistakes_name_the_option(cli, settings, words):
    done = cli("check", "tunka-rex", *(f"--set={text}" for text in settings))
    assert done.code == 2 and words in done.err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (("report", "s.zarr"), "--set cannot change s.zarr"),
        (("exposure", ".", "--live-time", "1yr"), "--set cannot change ."),
        (("select", "e.zarr", "events.csv"), "none is given"),
        (("flux", "e.zarr", "--model", "auger"), "none is given"),
        (("scan", "tunka-rex", "--vary", "trigger.min_antennas=3,4"), "--set and --vary both"),
    ],
)
def test_it_is_refused_where_it_would_have_no_effect(cli, command, words):
    done = cli(*command, "--set", "trigger.min_antennas=4")
    assert done.code == 2 and words in done.err


def test_a_store_records_the_value_and_takes_no_other(cli, tmp_path):
    run = ("run", write_toml(tmp_path / "w.toml", small()), "-o", "s.zarr")
    assert cli(*run, "--set", "trigger.min_antennas=5").code == 0
    assert json.loads(xr.open_zarr("s.zarr").attrs["workflow"])["trigger"]["min_antennas"] == 5
    done = cli(*run)
    assert done.code == 2 and "trigger.min_antennas" in done.err


def test_a_scan_has_the_value_at_every_point(client):
    settings = ["grid.lg_energy=[17.5,18]", "grid.zenith_max_deg=20", "trigger.min_antennas=6"]
    written = {"grid": {"lg_energy": [17.5, 18], "zenith_max_deg": 20}, "trigger": {"min_antennas": 6}}
    scans = [
        radioeff.scan(workflow, {"array.uptime": [0.5, 1]}, None, client, precision=0.2)
        for workflow in (overridden("tunka-rex", settings), {"preset": "tunka-rex", **written})
    ]
    xr.testing.assert_equal(*scans)
