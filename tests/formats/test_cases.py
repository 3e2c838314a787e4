"""Small made-up files in the shape of real ones. Each folder's expected.txt says what is right."""

import shutil

import pytest
from helpers import ROOT

import radioeff

CHECK = ("check", "w.toml", "--no-timing")


@pytest.fixture
def case(cli, tmp_path):
    def open_case(name):
        shutil.copytree(ROOT / "tests/cases" / name, tmp_path, dirs_exist_ok=True)
        return cli

    return open_case


@pytest.mark.parametrize(
    ("name", "command", "code", "words"),
    [
        ("coreas-list-names-differ", ("calibrate", "read", "run", "-o", "p.csv"), 2, ["raw_old1.dat", "new1"]),
        ("ecef-z-as-height", CHECK, 0, ["0.0 m in height", "'hae' is not used"]),
        ("header-line-breaks", CHECK, 0, ["antennas:    5", "800.0 m east-west, 600.0 m"]),
        ("id-and-name", CHECK, 0, ["array.columns.name"]),
        ("nuradio-default-station", CHECK, 0, ["6 in 3 stations"]),
        ("nuradio-two-polarisations", CHECK, 0, ["polarisations", "array.filter"]),
        ("shower-label-nbsp", ("calibrate", "footprint", "peaks.csv", "--start", "w.toml"), 0, ["of 10 showers"]),
        ("southern-layout-tunka-field", CHECK, 0, ["30.5° S", "preset's depth"]),
        ("station-id-abbreviated", CHECK, 2, ["array.columns.station"]),
        ("two-sites-one-file", CHECK, 2, ["km apart", "array.filter"]),
        ("unknown-unit-mapped", CHECK, 2, ["the unit 'yd'"]),
    ],
)
def test_commands(case, name, command, code, words):
    done = case(name)(*command)
    assert done.code == code and all(word in done.out + done.err for word in words), done


def test_periods_in_modified_julian_days(case, small_store):
    case("periods-mjd-days")
    assert radioeff.exposure(small_store, periods="uptime.txt").live_time.item() == pytest.approx(1.5 / 365.25)


def test_gps_seconds(case, small_store, tmp_path):
    cli = case("events-gps-seconds")
    one_second = {"start": ["2022-02-27T12:26:40Z"], "stop": ["2022-02-27T12:26:41Z"]}
    radioeff.exposure(small_store, "e.zarr", periods=one_second, level=0.1)
    asked = cli("select", "e.zarr", "events.csv")
    assert asked.code == 2 and "[gps]" in asked.err and "[unix]" not in asked.err
    assert "is read as Unix time" in cli("select", "e.zarr", "events-after-hint.csv").err
    (tmp_path / "mended.csv").write_text((tmp_path / "events.csv").read_text().replace("gps_time", "gps_time [gps]"))
    assert "1 of 1 events selected" in cli("select", "e.zarr", "mended.csv").err


@pytest.mark.parametrize(
    ("name", "words"), [("events-foreign-headers", "Rename"), ("events-repeated-rows", "line 4, 5")]
)
def test_event_lists(case, small_store, name, words):
    cli = case(name)
    radioeff.exposure(small_store, "e.zarr", live_time="1yr")
    assert words in cli("select", "e.zarr", "events.csv").err
