import json
import re

import numpy as np
import pytest
from helpers import small
from matplotlib.figure import Figure

import radioeff
from radioeff import InputError, plots
from radioeff.diagnostics.unused_keys import unused_by
from radioeff.formats.tables.export import Rows
from radioeff.plots.page import page_table
from radioeff.plots.report import _sky_maps
from radioeff.plots.style import axes_or_new, figure_of, label_sky, save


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
    for words in ("stated range", "source not checked", "systematic band", "min_antennas = 3"):
        assert words in text


def test_a_stores_report_in_chromium(page, browse):
    seen = browse(page, [["lg_energy", "17.8"], ["xmax", "600.0"], ["lg_energy", "17.2"]])
    assert seen["maps"] == ["17.8/700.0", "17.8/600.0", "17.2/600.0"] and seen["title"].startswith("radioeff")
    assert any("stated range" in text for text in seen["cautions"])
    assert next(iter(seen["tables"])) == "Aperture at the level 0.98" and "protons with Xmax at 700" in seen["text"]
    cells = seen["tables"]["Every level"]["cells"]
    assert "-" in cells and any(cell.startswith("*") for cell in cells)  # so their legends have been checked


def test_every_kind_of_circle_and_of_doubt_has_its_legend():
    columns = {
        "circle_status": ["circle", "circle", "none_below", "all_below"],
        "aperture_circle": [1.0, 0.0, 2.0, 0.0],
        "aperture_circle_error": [0.1, 0.0, np.nan, 0.0],
        "aperture_circle_low": [0.5, 0.0, np.nan, 0.0],
        "aperture_circle_high": [1.5, 0.0, np.nan, 0.0],
        "doubtful": [1, 0, 0, 0],
        "doubt_cause": ["noise; depth", "", "", ""],
    }
    table = page_table("A", Rows({name: np.array(column) for name, column in columns.items()}))
    assert [column.cells[0] for column in table.columns] == ["circle", "1.0 ± 0.1", "0.5 to 1.5", "*ab"]
    marks = {"±", "Systematic band", "-", "none_below", "all_below", "fills_sky", "*a", "*b"}
    assert {line.partition(": ")[0] for line in table.legend} == marks


def test_a_reused_figure_keeps_nothing_of_the_sky_map_before(small_store):
    reduced = radioeff.aperture(small_store).sel(xmax=600)
    other = reduced.assign(sky_efficiency=reduced.sky_efficiency.where(reduced.lg_energy > 17.5, 0.3))
    other["circle_radius"] = other.circle_radius.where(other.lg_energy > 17.5, 5)
    other["circle_zenith"] = other.circle_zenith.where(other.lg_energy > 17.5, 5)
    first, second = (_sky_maps(one, {"lg_energy": [17.2, 17.8]}, (17.2,))[1] for one in (reduced, other))
    assert first[17.8,] == second[17.8,]


def test_a_saved_plot_has_no_type_3_font_and_no_word_on_unused_cuts(small_store, tmp_path):
    keys = small(reconstruction={"clock_ns": 2})
    warnings = [*unused_by("exposure", radioeff.load_workflow(keys)), "Mind this."]
    expected = radioeff.expected_events(radioeff.exposure(small_store, live_time="2yr"), "H3a")
    expected.attrs["warnings"] = json.dumps(warnings)
    assert len(warnings) == 2
    assert plots.flux(expected, Figure().add_subplot()).figure.get_supxlabel() == "Warning: Mind this."
    save(tmp_path / "flux.pdf", lambda ax: plots.flux(expected, ax))
    assert b"/Type3" not in (tmp_path / "flux.pdf").read_bytes()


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
