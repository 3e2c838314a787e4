import re
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import PRESET, PUBLIC_DATA, ROOT, needs_public_data, random_showers, script, small, write_toml
from numpy.testing import assert_allclose

import radioeff
from radioeff import InputError, RadioeffWarning
from radioeff.model.geometry import Showers, Site, depth_at_altitude_g_cm2
from radioeff.model.response import TanhCurve

TRUE_FORM = replace(
    PRESET.footprint, kappa_eev_m_v=620.0, c0=0.11, b0_per_m=0.006, a0_per_m2=0.0, b1_g_cm2=-530.0, b2_g_cm2=-1700.0
)
TRUE_CURVE = TanhCurve(80.0, 9.0, 0.07)


def library(rng, count, antennas=24, common=0.0, **fixed):
    """Peaks with a scatter of 0.12, of which `common` is shared by each shower's antennas."""
    showers = Showers(*rng.uniform([17, 500, 0, 0], [18.3, 850, 55, 360], (count, 4)).T)._replace(
        **{k: np.full(count, v) for k, v in fixed.items()}
    )
    antennas_m = rng.uniform(-330, 330, (antennas, 3)) * [1, 1, 0]
    signals = replace(PRESET.detector, footprint=TRUE_FORM, antennas_m=antennas_m).signals_uv_m(showers)
    scatter = common * rng.normal(size=(count, 1)) + np.sqrt(0.12**2 - common**2) * rng.normal(size=signals.shape)
    columns = {
        "shower": np.arange(count),
        **dict(zip(("lg_energy", "xmax", "zenith_deg", "azimuth_deg"), showers, strict=False)),
    }
    columns = {name: np.repeat(values, antennas) for name, values in columns.items()}
    return columns | {
        "east": np.tile(antennas_m[:, 0], count),
        "north": np.tile(antennas_m[:, 1], count),
        "signal": (signals * (1 + scatter)).ravel(),
    }


def pulls(fit, truth):
    return ((fit.value - [truth[name] for name in fit.constant.values]) / fit.uncertainty).to_series()


def footprint_pulls(repeats, common):
    rng, truth = np.random.default_rng(0), asdict(TRUE_FORM) | {"spread": 0.12}
    fits = [radioeff.calibrate_footprint(library(rng, 150, common=common)) for _ in range(repeats)]
    return pd.DataFrame([pulls(fit, truth) for fit in fits]).dropna(axis=1, how="all")


def test_footprint_constants_are_recovered():
    found = footprint_pulls(3, common=0.08)
    assert found.shape == (3, 10) and found.abs().max(axis=None) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("common", [0.0, 0.1])
def test_footprint_errors_cover_the_truth(common):
    found = footprint_pulls(100, common)
    assert found.shape == (100, 10) and not found.isna().any(axis=None)
    assert (found.abs() < 1).mean().between(0.54, 0.82).all()  # 68 % within three standard errors
    assert (found.abs() < 2).mean(axis=None) == pytest.approx(0.954, abs=0.03)


def test_what_the_showers_cannot_determine_keeps_its_starting_value():
    with pytest.warns(RadioeffWarning, match="do not determine"):
        fit = radioeff.calibrate_footprint(
            library(np.random.default_rng(1), 40, lg_energy=17.5, zenith_deg=30.0, xmax_g_cm2=650.0)
        )
    for name in ("a1_per_m2_eev", "a2_per_m2", "a3_per_m2_eev", "b1_g_cm2", "b2_g_cm2"):
        one = fit.sel(constant=name)
        assert (
            one.value == getattr(PRESET.footprint, name)
            and np.isnan(one.uncertainty)
            and "not determined" in one.standing.item()
        )
    assert abs(pulls(fit, asdict(TRUE_FORM) | {"spread": 0.12})[["kappa_eev_m_v", "c0", "spread"]]).max() < 3


def test_too_few_or_senseless_showers():
    rng = np.random.default_rng(2)
    with pytest.raises(InputError, match="Only 4 shower"):
        radioeff.calibrate_footprint(library(rng, 4))
    rows = library(rng, 30)
    with pytest.raises(InputError, match=r"misses these showers|do not even determine"):
        radioeff.calibrate_footprint(rows | {"signal": rng.permutation(rows["signal"])})


def counts(rng, signals=300):
    signal = rng.uniform(5, 250, signals)
    return {"signal": signal, "detections": rng.binomial(30, TRUE_CURVE(signal)), "trials": np.full(signals, 30)}


def test_detection_errors_cover_the_truth():
    rng = np.random.default_rng(3)
    found = pd.DataFrame([pulls(radioeff.calibrate_detection(counts(rng)), asdict(TRUE_CURVE)) for _ in range(300)])
    assert_allclose((found.abs() < 1).mean(), 0.683, atol=0.08)
    assert_allclose((found.abs() < 2).mean(), 0.954, atol=0.036)
    assert_allclose(found.mean(), 0, atol=0.2)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda c: {name: values[:5] for name, values in c.items()}, "too few"),
        (lambda c: c | {"signal": np.full(300, 80.0)}, "too few"),
        (lambda c: c | {"detections": 30 * (c["signal"] > 80)}, "perfectly separated"),
        (lambda c: c | {"detections": c["trials"]}, "Every trial"),
        (lambda c: c | {"detections": np.full(300, 15)}, "Add signals"),
        (lambda c: c | {"detections": 30 - c["detections"]}, "Add signals"),
        (lambda c: c | {"detections": c["detections"] + 1}, "from 0 to trials"),
    ],
)
def test_hopeless_counts_get_a_message(change, words):
    with pytest.raises(InputError, match=words):
        radioeff.calibrate_detection(change(counts(np.random.default_rng(4))))


def test_fitted_toml_goes_into_a_workflow_as_it_is(tmp_path):
    rng = np.random.default_rng(5)
    footprint = radioeff.calibrate_footprint(library(rng, 60), tmp_path / "f.toml")
    radioeff.calibrate_detection(counts(rng), tmp_path / "d.toml")
    included = radioeff.load_workflow(write_toml(tmp_path / "w.toml", small(include=["f.toml", "d.toml"])))
    (tmp_path / "pasted.toml").write_text(
        'preset = "tunka-rex"\n' + "".join((tmp_path / name).read_text() for name in ("f.toml", "d.toml"))
    )
    assert radioeff.load_workflow(tmp_path / "pasted.toml").standing == included.standing
    assert included.footprint.kappa_eev_m_v == pytest.approx(footprint.value.sel(constant="kappa_eev_m_v"))
    assert (
        included.standing["detection.half_uv_m"].startswith("fitted to data ")
        and "tuned" not in included.standing_summary
    )
    assert included.settings.footprint.zenith_range_deg[1] == np.ceil(footprint.zenith.max())


def test_validation_of_a_table_drawn_from_the_model():
    rng = np.random.default_rng(6)
    showers = random_showers(rng, 3000)
    truth = PRESET.detector.mean(showers)
    table = dict(zip(("lg_energy", "xmax", "zenith", "azimuth", "x0", "y0"), showers, strict=True))
    detections = rng.binomial(30, truth)
    found = radioeff.validate("tunka-rex", table | {"detections": detections, "trials": np.full(3000, 30)})
    assert found.sizes["simulated"] == 31 and found.showers.sum() == 3000
    assert_allclose(found.model_mean, found.simulated, atol=0.08)
    assert_allclose(
        [found.model_low[15], found.model_high[15]], np.percentile(truth[detections == 15], [16, 84]), atol=1e-5
    )
    assert found.share_really_full == np.mean(detections[truth >= 0.98] == 30)


def test_from_traces_to_a_validated_model(synthetic_library, tmp_path, client):
    rows = radioeff.read_simulations(synthetic_library, client, noise=radioeff.Noise(25.0))
    again = radioeff.read_simulations(synthetic_library / "SIM000003.hdf5", client, noise=radioeff.Noise(25.0))
    assert (again.hits.values == rows.hits.values[rows.shower == "SIM000003.hdf5"]).all()
    radioeff.export(rows, tmp_path / "rows.ecsv")
    truth = asdict(PRESET.footprint) | script("make_synthetic_library.py")["TRUTH"] | {"spread": 0.12}
    assert pulls(radioeff.calibrate_footprint(tmp_path / "rows.ecsv", tmp_path / "f.toml"), truth).abs().max() < 4
    radioeff.calibrate_detection(tmp_path / "rows.ecsv", tmp_path / "d.toml")
    workflow = write_toml(tmp_path / "w.toml", small(include=["f.toml", "d.toml"], detection={"trials": np.inf}))
    found = radioeff.validate(workflow, rows)
    assert abs(found.shower_model - found.shower_simulated).mean() < 0.06


def footprint_ratios(folder: Path) -> dict[str, tuple[int, float, float]]:
    """Per shower, 50–300 m from the axis: antennas, median of simulated / preset signal, and its relative scatter."""
    preset, ratios = radioeff.load_workflow("tunka-rex").detector, {}
    for path in sorted(folder.glob("*.csv")):
        about, peaks = dict(re.findall(r"# (\w+): (.*)", path.read_text())), pd.read_csv(path, comment="#")
        peaks = peaks[np.hypot(peaks.vxB_m, peaks.vxvxB_m).round(1).between(50, 300)]
        altitude_m = float(about["core_m"].split()[2])
        site = Site(depth_at_altitude_g_cm2(altitude_m), float(about["b_north_uT"]), float(about["b_down_uT"]), 0.0)
        angles = (float(about[key]) for key in ("xmax_g_cm2", "zenith_deg", "azimuth_from_east_deg"))
        detector = replace(
            preset, site=site, antennas_m=np.column_stack([-peaks.y_m, peaks.x_m, peaks.z_m - altitude_m])
        )
        ratio = peaks.peak_uV_m / detector.signals_uv_m(Showers(np.log10(float(about["energy_eV"])), *angles))
        ratios[path.stem] = len(ratio), ratio.median(), ratio.std() / ratio.mean()
    return ratios


@needs_public_data
def test_the_gaussian_form_on_public_showers():
    ratios = footprint_ratios(PUBLIC_DATA / "coreas")
    assert_allclose(sorted(median for _, median, _ in ratios.values()), [0.44, 1.04, 1.05, 1.33], atol=0.015)


@needs_public_data
@pytest.mark.slow
def test_the_antenna_against_brute_force_on_public_showers(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    antennas, arrays = script("real_showers.py")["compare"](PUBLIC_DATA / "showers", (50, 200))
    assert abs(antennas.model - antennas.simulated).max() < 0.03
    assert np.sqrt(np.mean(np.log(arrays.model / arrays.simulated) ** 2)) < 0.15
