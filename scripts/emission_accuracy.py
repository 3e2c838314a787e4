"""The emission kernel's tables against the integral, on random sites: python scripts/emission_accuracy.py"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from helpers import emission, method, random_site, under_footprint

import radioeff
from radioeff.engine.engine import Engine, field_uv_m
from radioeff.model.geometry import shower_plane

BANDS = [(30, 80), (50, 200), (70, 350), (30, 350)]


def main(count: int = 400) -> None:
    workflow = radioeff.load_workflow(emission(detection={"trials": np.inf, "min_signal_uv_m": 0}))
    signal_errors, cube_errors, across_field = [], [], []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        site = random_site(rng)
        shower = radioeff.Showers(18.0, *rng.uniform([520, 0, 0], [950, 87, 360]))
        if seed % 7 == 0:  # near the field, where the two emissions cancel
            shower = shower._replace(
                zenith_deg=min(site.axis_zenith_deg + rng.uniform(0, 6), 87), azimuth_deg=site.axis_azimuth_deg
            )
        antennas_m = under_footprint(rng, site, shower, 400, rng.choice([0, 30, 150, 400]))
        footprint = replace(workflow.footprint, band_mhz=BANDS[seed % len(BANDS)])
        detector = replace(workflow.detector.with_antennas(antennas_m), site=site, footprint=footprint)
        axes = [np.atleast_1d(value) for value in shower[1:4]]
        integral = field_uv_m(detector, shower)  # the compiled one, which the tests hold to 0.1 % of NumPy's
        tabulated = np.exp(
            Engine(detector, method()).grid_signals(np.array([18.0]), *axes, np.zeros((1, 2))).ln_signal
        ).ravel()
        across_field.append(shower_plane(*shower[2:4], site.field_ut).transverse_field_ut > 10)
        signal_errors.append((tabulated / integral - 1)[integral > 0.05 * integral.max()])

        engine = Engine(detector.only(np.arange(30)), method())
        energies = 18 + np.log10(103 / np.sort(integral[:30])[-3]) + np.array([-0.1, 0.0, 0.1, 0.3])
        cores_m = rng.normal(0, 0.2, (8, 2)) * antennas_m[:, :2].std()
        each = engine.showers(radioeff.Showers(energies[:, None], *shower[1:4], *cores_m.T))
        cube_errors.append((engine.grid(energies, *axes, cores_m) - each.reshape(1, 4, 1, 1, 1, 8)).ravel())
    for name, errors in (
        ("signal, above 5 % of the largest", signal_errors),
        ("efficiency near threshold", cube_errors),
    ):
        worst = np.array([abs(one).max() for one in errors])
        print(
            f"{name}: RMS {np.sqrt(np.mean(np.concatenate(errors) ** 2)):.4f}, worst {worst.max():.3f}; "
            f"{np.sum(worst > 0.05)} of {count} showers exceed 0.05; "
            f"worst with B⊥ over 10 µT {worst[across_field].max():.3f}"
        )


if __name__ == "__main__":
    main()
