import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from helpers import require, small
from matplotlib.figure import Figure

import radioeff
from radioeff import InputError, plots
from radioeff.plots.style import axes_or_new, figure_of, label_sky


def test_sky_map_puts_the_field_and_the_circle_where_they_are(preset_store):
    one = radioeff.aperture(preset_store).sel(lg_energy=17.3, xmax=650)
    ax = plots.sky_map(one, Figure().add_subplot())
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    assert ax.name == "polar"
    np.testing.assert_allclose(np.ravel(lines["magnetic field"]), [np.radians(272.76), 18.24], atol=0.01)
    azimuth, zenith = lines["level 0.98"]
    assert zenith.max() == pytest.approx(28.12 + 15.16, abs=0.02) and np.degrees(
        azimuth[zenith.argmax()]
    ) % 360 == pytest.approx(272.76)


def test_core_map_is_not_transposed(preset_store):
    cube = radioeff.open(preset_store).sel(lg_energy=17.3, xmax=650, zenith=36, azimuth=240)
    mesh = plots.core_map(cube, Figure().add_subplot()).collections[0]
    corner = mesh.get_coordinates()[2, 5]
    assert mesh.get_array()[2, 5] == cube.efficiency.sel(x0=corner[0] + 25, y0=corner[1] + 25)


def test_plots_are_labelled_and_say_what_to_select(small_store):
    reduced, density = radioeff.aperture(small_store), radioeff.antenna_density("tunka-rex", [50, 100])
    faint = radioeff.shower("tunka-rex", lg_energy=17, xmax=650, zenith=0, azimuth=0, core=(9000, 0))
    cases = [(plots.aperture, reduced.sel(xmax=600), "km² sr"), (plots.circles, reduced.sel(lg_energy=17.2), "g/cm²")]
    cases += [
        (plots.antenna_density, density, "µV/m"),
        (plots.footprint, faint, "(m)"),
        (plots.shower_density, faint, "density"),
    ]
    for draw, data, unit in cases:
        ax = Figure().add_subplot()
        assert draw(data, ax) is ax and unit in ax.get_xlabel() + ax.get_ylabel()
    with pytest.raises(InputError, match="Choose one lg_energy and one xmax"):
        plots.sky_map(reduced)


@pytest.fixture(scope="module")
def page(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("report") / "<img src=x>.zarr"
    variations = [{"name": "<script>document.title='hacked'</script>$\\x$", "field_scale": 1.2}]
    radioeff.run(small(variations=variations, grid={"zenith_max_deg": 60}), store, client)
    return radioeff.report(store)


def test_report_stands_alone_and_keeps_text_as_text(page):
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"""(src|href)="(?!data:|#)|@import|url\(""", text)
    assert "<img src=x>" not in text and text.count("<script>") == 1 and "&lt;script&gt;" in text
    for words in ("stated range", "source not checked", "aperture_circle_high", "min_antennas = 3"):
        assert words in text


def test_report_switches_sky_maps_in_chromium(page, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium is not installed")
    probe = """<script>addEventListener("load", () => {
      const seen = [], visible = () => [...document.querySelectorAll("#sky img")]
        .filter(i => i.offsetWidth && i.naturalWidth);
      for (const [id, value] of [["lg_energy", "17.8"], ["xmax", "600.0"], ["lg_energy", "17.2"]]) {
        const menu = document.getElementById(id);
        menu.value = value;
        menu.dispatchEvent(new Event("change", {bubbles: true}));
        seen.push(visible().map(i => i.dataset.point));
      }
      document.body.textContent = "SEEN " + seen.join(" ") + " " + document.title.slice(0, 8);
    });</script>"""
    (tmp_path / "probe.html").write_text(page.read_text(encoding="utf-8") + probe, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run "
    flags += "--disable-background-networking --disable-component-update --disable-sync --dump-dom"
    flags = [
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    done = subprocess.run(
        [chromium, *flags, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=90
    )
    assert "SEEN 17.8/700.0 17.8/600.0 17.2/600.0 radioeff" in done.stdout


@pytest.mark.parametrize("limit_deg", [50, 42.5, 87])
def test_each_zenith_label_sits_on_its_own_ring(limit_deg):
    figure = figure_of([lambda ax: label_sky(axes_or_new(ax, polar=True), limit_deg)])
    figure.draw_without_rendering()
    ax = figure.axes[0]
    rings = np.array(ax.get_yticks())
    for label in ax.get_yticklabels():
        said_deg = float(label.get_text().strip("θ= °"))
        box = label.get_window_extent()
        assert ax.transData.inverted().transform(box.corners().mean(axis=0))[1] == pytest.approx(said_deg, abs=0.5)
        corners_deg = ax.transData.inverted().transform(box.corners())[:, 1]
        assert rings[(corners_deg.min() < rings) & (rings < corners_deg.max())].tolist() == [said_deg]


def test_a_model_is_drawn_as_expected_events(small_store):
    expected = radioeff.expected_events(radioeff.exposure(small_store, live_time="2yr"), "H3a")
    ax = plots.flux(expected, Figure().add_subplot())
    assert [bar.get_height() for bar in ax.patches] == pytest.approx(expected.events.values)
    assert [bar.get_x() for bar in ax.patches] == pytest.approx(expected.lg_energy_low.values)
    assert "events" in ax.get_ylabel()
