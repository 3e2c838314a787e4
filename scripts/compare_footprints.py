"""The Tunka-Rex-like array under both footprints: python scripts/compare_footprints.py [PICTURE]"""

import sys
import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import radioeff

GAUSSIAN = {"preset": "tunka-rex", "grid": {"xmax_g_cm2": 650}}
# The paper's spread for both, so that only the signals differ.
EMISSION = GAUSSIAN | {"footprint": {"model": "emission", "band_mhz": [30, 80], "spread": 0.145, "shower_spread": 0}}


def main(picture: str | None = None) -> None:
    warnings.simplefilter("ignore", radioeff.RadioeffWarning)
    figure, distance_m, table = Figure(figsize=(10, 3.8), layout="constrained"), np.linspace(0, 500, 101), {}
    lateral, aperture = figure.subplots(1, 2)
    for name, keys, line in (("Gaussian", GAUSSIAN, "--"), ("emission", EMISSION, "-")):
        # From the north, antennas to the east lie along v×B.
        detector = radioeff.load_workflow(keys).detector.with_antennas(distance_m[:, None] * [1.0, 0, 0])
        for zenith, colour in ((10, "black"), (30, "#D55E00"), (50, "#0072B2")):
            signals = detector.signals_uv_m(radioeff.Showers(17.5, 650, zenith, 90))
            lateral.semilogy(distance_m, signals, line, color=colour, label=f"{name}, {zenith}°")
            print(name, zenith, "at 50, 120, 200, 300 m:", signals[[10, 24, 40, 60]].round())
        reduced = radioeff.apertures(radioeff.lazy_cube(keys), levels=0.98).squeeze().compute()
        for column, colour in (("aperture_total", "black"), ("aperture_circle", "#D55E00")):
            aperture.plot(reduced.lg_energy, reduced[column], line, color=colour, marker=".", label=f"{name}, {column}")
            table[column, name] = reduced[column].to_series()
    lateral.set(xlabel="distance along v×B (m)", ylabel="signal at lg E 17.5 (µV/m)", ylim=(10, None))
    aperture.set(xlabel="lg(E / eV)", ylabel="aperture (km² sr)")
    for ax in (lateral, aperture):
        ax.legend(fontsize="small")
    print(pd.DataFrame(table).round(2).T)
    if picture:
        figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
