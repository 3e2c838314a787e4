"""The systematic budget of a flux, against closed forms and against showers thrown for the case in question."""

import numpy as np
import pytest
from fluxes.test_band import LOWEST, PLAIN, RADIUS_KM, SIN_SQUARED, STRONG, VARIED, detected
from numpy.testing import assert_allclose

import radioeff
from radioeff import InputError, plots
from radioeff.cli.one_screen import show_flux
from radioeff.cosmic_rays.composition import Gumbel
from radioeff.formats.tables.export import rows_of
from radioeff.plots.style import save

NOMINAL = {"name": "as built"}
THRESHOLD = {"lg_energy": [16.9, 17.0, 17.1, 17.2], "xmax_g_cm2": [650]}


def shifts(flux, source):
    return np.array([flux[f"systematic_{source}_{way}"] for way in ("down", "up")])


def true_flux(thrown, lg_energy):
    return 2 * thrown * 10 ** (2 * LOWEST - 3 * lg_energy.values) / (np.pi**2 * RADIUS_KM**2 * SIN_SQUARED)


@pytest.fixture(scope="module")
def near_threshold():
    exposure = radioeff.exposure(VARIED | {"grid": THRESHOLD}, live_time="1yr", level=0.1, cut="region")
    return exposure, radioeff.select(exposure, detected(PLAIN, NOMINAL, 2000, np.random.default_rng(1)))


def test_closed_forms_at_full_efficiency():
    exposure = radioeff.exposure(PLAIN | {"grid": {"lg_energy": [18.0, 18.1], "xmax_g_cm2": [650]}}, live_time="1yr")
    event = {"lg_energy": [18.05], "zenith": [40], "azimuth": [90], "core_x": [0], "core_y": [0]}
    options = {"spectral_index": 2.7, "energy_scale": 0.14, "energy_resolution": 0.2}
    flux = radioeff.flux(exposure, radioeff.select(exposure, event), **options)
    scale = np.array([[0.86], [1.14]]) ** 1.7 - 1
    resolution = np.exp((1.7 * 0.2) ** 2 / 2 * (1 - np.array([[1.2], [0.8]]) ** 2)) - 1
    assert_allclose(shifts(flux, "energy_scale"), scale, atol=2e-3)
    assert_allclose(shifts(flux, "energy_resolution"), resolution, atol=1e-3)
    assert_allclose(shifts(flux, "total"), np.sign(scale) * np.hypot(scale, resolution), atol=2e-3)
    assert np.isnan([shifts(flux, "variations"), shifts(flux, "composition")]).all()
    assert "Total: 2 of these 4" in flux.attrs["systematic_budget"]


def test_a_radio_energy_keeps_the_efficiency_and_counts_the_field_once(near_threshold):
    flux = radioeff.flux(*near_threshold, spectral_index=3, energy_scale=0.14, radio_energy=True)
    assert_allclose(shifts(flux, "energy_scale").T, [[0.86**2 - 1, 1.14**2 - 1]] * 3, atol=2e-3)
    assert (flux.systematic_variations_down == 0).all() and (flux.flux_systematic_low < flux.flux).all()
    assert "the field_scale of weak is counted twice" in flux.attrs["warnings"]
    assert STRONG["name"] not in flux.attrs["systematic_budget"]


def test_what_was_not_assessed_is_shown_as_such(near_threshold, capsys, tmp_path):
    flux = radioeff.flux(*near_threshold)
    band = [flux.flux_systematic_low / flux.flux - 1, flux.flux_systematic_high / flux.flux - 1]
    assert_allclose([shifts(flux, "variations"), shifts(flux, "total")], [band, band])
    show_flux(rows_of(flux))
    screen = capsys.readouterr().out
    assert "energy scale  not assessed" in screen and "are numerical" not in screen
    legend = [text.get_text() for text in plots.flux(flux).get_legend().texts]
    assert "systematic: only variations" in legend and legend[0].startswith("Auger")
    save(tmp_path / "budget.pdf", lambda ax: plots.systematics(flux, ax))
    assert b"/Type3" not in (tmp_path / "budget.pdf").read_bytes()


@pytest.mark.parametrize("options", [{"energy_scale": 14}, {"energy_scale": np.nan}, {"radio_energy": True}])
def test_bad_energy_scales_are_refused(near_threshold, options):
    with pytest.raises(InputError, match="--energy-scale"):
        radioeff.flux(*near_threshold, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("radio", "sigma"), [(False, 0), (False, 0.15), (True, 0)])
def test_the_energy_scale_near_the_threshold(near_threshold, radio, sigma):
    """The showers have 0.86 or 1.14 times the energy given to them, and the row must span what each flux is off by."""
    exposure, thrown, rng, needed = near_threshold[0], 600_000, np.random.default_rng(2), []
    options = {"energy_scale": 0.14, "radio_energy": radio, "energy_resolution": sigma, "spectral_index": 3}
    for scale in (0.86, 1.14):
        events = detected(PLAIN, NOMINAL | {"field_scale": 1 / scale if radio else 1}, thrown, rng)
        events["lg_energy"] += rng.normal(-np.log(scale), sigma, len(events)) / np.log(10)
        flux = radioeff.flux(exposure, radioeff.select(exposure, events), **options)
        needed.append(true_flux(thrown, flux.lg_energy) / flux.flux.values)
    span, tolerance = [np.min(needed, 0, initial=1), np.max(needed, 0, initial=1)], 0.01 + 3 / flux.events.values**0.5
    assert (abs((1 + shifts(flux, "energy_scale")) / span - 1) < tolerance).all()
    assert radio or needed[0][0] > 1  # the efficiency even reverses the sign of the closed form, 0.86² − 1


@pytest.mark.slow
@pytest.mark.parametrize(("mass", "field_scale"), [(1, 1.0), (56, 0.91)])
def test_pure_primaries_lie_on_the_ends_of_the_composition(mass, field_scale):
    keys, thrown, rng = PLAIN | {"grid": THRESHOLD | {"xmax_g_cm2": "auto"}}, 600_000, np.random.default_rng(3)
    exposure = radioeff.exposure(keys, live_time="1yr", level=0.1, cut="region")
    edges = np.linspace(400, 1200, 801)
    xmax = np.interp(rng.random(thrown), Gumbel.of(mass, np.array(17.05)).share_below(edges), edges)
    events = detected(PLAIN, NOMINAL | {"field_scale": field_scale}, thrown, rng, xmax=xmax)
    flux = radioeff.flux(exposure, radioeff.select(exposure, events), spectral_index=3)
    needed, tolerance = true_flux(thrown, flux.lg_energy) / flux.flux.values, 0.01 + 3 / np.sqrt(flux.events.values)
    assert (abs((1 + shifts(flux, "composition")) / needed - 1).min(axis=0) < tolerance).all()
    assert abs(needed[0] - 1) > tolerance[0]  # the nominal flux would fail


def test_a_first_event_that_is_rejected_by_energy_is_no_header(near_threshold, tmp_path):
    events = {"lg_energy": [16.5, 17.15], "zenith": [40, 40], "azimuth": [90, 90], "core_x": [0, 0], "core_y": [0, 0]}
    radioeff.select(near_threshold[0], events, tmp_path / "selected.csv")
    assert radioeff.flux(near_threshold[0], tmp_path / "selected.csv").events.sum() == 1
