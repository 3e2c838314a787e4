"""Each figure on a terminal, in a pipe and in a report is that of the result's variable of the same name."""

import base64
import csv
import functools
import re
from decimal import Decimal

import numpy as np
import pytest
from helpers import small, write_toml

import radioeff
from radioeff.formats.tables.export import rows_of

SHOWER = ("--lg-energy", 17.3, "--xmax", 650, "--zenith", 30, "--azimuth", 270)
NOISY = {
    "site": {"altitude_m": 1500, "field_north_ut": 25, "field_down_ut": 35, "declination_deg": 0},
    "array": {"grid": "hexagonal", "count": 7, "spacing_m": 150},
    "footprint": {"model": "emission", "band_mhz": [30, 80]},
    "antenna": {"arms": ["east", "north"], "height_m": 1.5, "noise_uv_m": 15, "noise_rate_hz": 3e4},
    "trigger": {"min_antennas": 3},
    "fiducial": {"margin_m": 0},
    "grid": {"lg_energy": [17, 17.5], "xmax_g_cm2": [650], "zenith_max_deg": 20},
}


def agrees(shown, value):
    """Tell whether the text is the value, rounded at its last digit. Zeros that end a whole number only fill places."""
    if isinstance(value, str | np.bool_) or shown == "-":
        return shown == str(value) or (shown == "-" and np.isnan(value))
    number = Decimal(shown.replace(",", ""))
    place = (number if "." in shown else number.normalize()).as_tuple().exponent
    return abs(float(number) - value) <= 0.501 * 10.0**place


def compared_columns(text, result):
    """Assert that each row of each printed table is a row of the result, and return the names of their columns."""
    lines, compared = text.splitlines(), set()
    for number, line in enumerate(lines):
        header = line.split()
        if not header or not all(name in result.variables or name == "error" for name in header):
            continue
        names = [name for name in header if name not in ("error", "doubtful")]
        columns = rows_of(result, *(name for name in names if name in result.data_vars)).columns
        true_rows = list(zip(*(columns[name] for name in names), strict=True))
        body = [re.sub(r" ± \S+", "", row).split() for row in lines[number + 1 :]]
        body = body[isinstance(true_rows[0][0], str) or not body[0][0][0].isdigit() :]  # without the units
        for cells in body:
            if not cells or not (cells[0][0].isdigit() or cells[0] in map(str, columns[names[0]])):
                break
            shown = [cell for name, cell in zip(header, cells, strict=False) if name in names]
            assert any(all(map(agrees, shown, row)) for row in true_rows), (names, shown)
            compared |= set(names[: len(shown)])
    return compared


def assert_sentence(pattern, text, *values):
    assert all(map(agrees, re.search(pattern.replace("#", r"([\d,.e+-]*\d)"), text).groups(), map(float, values)))


@pytest.fixture
def both(terminal, cli, monkeypatch):
    """Return what a terminal and a pipe get. The library's call is not repeated, but answers with `result`."""

    def show(call, result, *arguments):
        monkeypatch.setattr(radioeff, call, lambda *_, **__: result)
        screen, piped = terminal(*arguments).out, cli(*arguments).out
        assert len(screen.splitlines()) <= 24 and max(map(len, screen.splitlines())) <= 100
        assert max(map(len, piped.splitlines())) <= 120
        return screen, piped

    return show


@functools.cache
def noisy_rate():
    return radioeff.rate(NOISY, precision=0.3, live_fraction=0.5)


def test_rate(both):
    result = noisy_rate()
    assert result["events_per_day_all_above"][-1] > 0.01 and result.attrs["warnings"].count("saturate") == 1
    assert float(result["accidentals_per_day"]) == pytest.approx(86400 * float(result["accidental_rate_hz"]))
    for text in both("rate", result, "rate", "w.toml"):
        assert {"aperture_trigger", "events_per_day_all_above", "mean_hits"} <= compared_columns(text, result)
        totals = result["total_events_per_day"], result["total_events_per_year"]
        assert_sentence("^Triggered: # events a day, # a year", text, *totals)
        assert_sentence("Accidentals: # a day", text, result["accidentals_per_day"])
        assert_sentence("50 % below lg E #", text, result["threshold_lg_energy_50"])


def test_scan(both, client):
    result = radioeff.scan(NOISY, {"trigger.min_antennas": [3, 4]}, client=client, precision=0.3)
    assert result.attrs["warnings"].count("saturate") == 1
    best = result.isel({"trigger.min_antennas": 0})
    for text in both("scan", result, "scan", "w.toml", "--vary", "trigger.min_antennas=3,4"):
        assert {"total_events_per_day", "accidentals_per_day"} <= compared_columns(text, result)
        figures = best["total_events_per_day"], best["accidentals_per_day"]
        one_line = " ".join(text.split())
        assert_sentence("^Most events: .* = 3, with # triggered events and # accidentals a day", one_line, *figures)


def test_shower(both):
    result = radioeff.shower(NOISY, lg_energy=17.3, xmax=650, zenith=30, azimuth=270)
    for text in both("shower", result, "shower", "w.toml", *SHOWER):
        assert {"signals", "snr", "probabilities"} <= compared_columns(text, result)
        assert_sentence("^Detection probability: mean #, std #", text, result["mean"], result["std"])


def test_aperture_exposure_and_flux(both, terminal, small_store, tmp_path):
    screen = terminal("aperture", small_store).out
    assert "aperture_total" in compared_columns(screen, radioeff.aperture(small_store).sel(level=[0.98], xmax=[700]))
    exposure = radioeff.exposure(small_store, tmp_path / "e.zarr", live_time="1yr", level=0.5)
    expected = radioeff.expected_events(exposure, "H3a")
    for text in both("exposure", exposure, "exposure", small_store, "--live-time", "1yr"):
        assert "exposure" in compared_columns(text, exposure)
    for text in both("expected_events", expected, "flux", "e.zarr", "--model", "H3a"):
        assert {"events", "events_per_year"} <= compared_columns(text, expected)

    (tmp_path / "events.csv").write_text(
        "lg_energy,zenith_deg,azimuth_deg,east_m,north_m\n17.7,30,90,0,0\n17.6,80,9,0,0\n"
    )
    assert "1 of 2 events selected" in terminal("select", "e.zarr", "events.csv", "-o", "selected.csv").err
    flux = radioeff.flux(exposure, "selected.csv", spectral_index=3)
    for text in both("flux", flux, "flux", "e.zarr", "selected.csv"):
        assert {"events", "flux", "flux_low", "flux_high"} <= compared_columns(text, flux)


def test_validate(both, tmp_path):
    rows = "".join(f"17.3,650,30,{azimuth},0,0,{azimuth // 10},30\n" for azimuth in (90, 180, 270))
    (tmp_path / "counts.csv").write_text(
        f"lg_energy,xmax,zenith_deg,azimuth_deg,east_m,north_m,detections,trials\n{rows}"
    )
    result = radioeff.validate("tunka-rex", "counts.csv")
    screen, piped = both("validate", result, "validate", "tunka-rex", "counts.csv")
    assert "model_mean" in compared_columns(piped, result)
    assert_sentence("or more: # of # showers", screen, result["predicted_full"], 3)


@pytest.mark.slow
def test_optimise(both, cli):
    result = radioeff.optimise(NOISY | {"reconstruction": {"clock_ns": 2}}, min_distance=100, steps=1, precision=0.5)
    assert result.attrs["warnings"].count("saturate") == 1
    arguments = ("optimise", "w.toml", "-o", "new.csv")
    for text in both("optimise", result, *arguments):
        assert {"measured_per_day", "accidentals_per_day"} <= compared_columns(text, result)
    assert cli(*arguments, "--format", "csv").out.partition("\n")[0].endswith("_error,accidentals_per_day,provenance")


@pytest.mark.slow
def test_a_study_has_the_figures_of_the_rate(tmp_path):
    page = radioeff.report(NOISY, tmp_path / "study.html", precision=0.3, live_fraction=0.5).read_text("utf-8")
    result = noisy_rate()
    assert_sentence("# events a day, # a year", page, result["total_events_per_day"], result["total_events_per_year"])
    assert_sentence("Accidentals</dt><dd># a day", page, result["accidentals_per_day"])
    assert page.count("saturate") == 1 and "preset" not in re.sub('base64,[^"]*', "", page)
    table = base64.b64decode(re.search('download="Events above each energy.csv" href="[^,]*,([^"]*)"', page)[1])
    above = [float(row["events_per_day_all_above"]) for row in csv.DictReader(table.decode().splitlines())]
    assert above == pytest.approx(result["events_per_day_all_above"].values)


@pytest.mark.slow
def test_a_stores_report_opens_with_the_folded_aperture_that_run_prints(cli, tmp_path):
    write_toml(tmp_path / "w.toml", small(grid={"xmax_g_cm2": "auto"}))
    assert cli("run", "w.toml", "-o", "s.zarr").code == 0
    page, folded = radioeff.report("s.zarr").read_text("utf-8"), radioeff.aperture("s.zarr").sel(level=0.98)
    assert "averaged over the composition: 50 % protons, 50 % iron" in page.split("<table>")[0]
    rows = [re.findall("<td>([^ <]*)", row) for row in re.findall("<tr>(<td>.*)</tr>", page.split("</table>")[0])]
    names = "lg_energy", "aperture_total", "aperture_circle", "aperture_region"
    for row, values in zip(rows, zip(*(folded[name].values for name in names), strict=True), strict=True):
        assert all(map(agrees, row, values))
