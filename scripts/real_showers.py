"""The antenna model against brute force in the time domain: python scripts/real_showers.py FOLDER [PICTURE]

FOLDER holds showers.csv, antennas.csv and traces/; docs/development.md says where they come from. Each simulated trace
passes two level dipoles 3 m over the ground, gets white noise, and is cut at five times its RMS.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from public_showers import BANDS, simulated

import radioeff
from radioeff.calibration.traces import WIDTHS_THROUGH_AN_ANTENNA, Band, around_peak
from radioeff.formats.simulations.coreas import Trace
from radioeff.model.detector import strongest_and_others
from radioeff.model.pulse import trigger_height

SNR, HITS, TRIALS = 5.0, 3, 20_000


def detector_for(band_mhz: tuple, noise_uv_m: float = 1.0):
    antenna = {"arms": ["east", "north"], "height_m": 3.0, "noise_uv_m": noise_uv_m, "snr": SNR}
    keys = {"preset": "tunka-rex", "footprint": {"model": "emission", "band_mhz": band_mhz}, "antenna": antenna}
    return radioeff.load_workflow(keys | {"trigger": {"min_antennas": HITS}}).detector


def white_noise(band: Band, samples: int, rng: np.random.Generator) -> np.ndarray:
    """trial × sample × channel: analytic, with an RMS of 1."""
    frequency_ghz = np.linspace(band.low_mhz, band.high_mhz, 129)[1::2] / 1e3
    waves = np.exp(2j * np.pi * band.step_ns * np.arange(samples)[:, None] * frequency_ghz) / 8
    return (waves @ rng.normal(size=(TRIALS, 64, 2, 2)).view(complex)[..., 0]).astype(np.complex64)


def hit_share(window: np.ndarray, noise: np.ndarray) -> float:
    """Every other sample is fine enough. Noise alone fires in 0.03 % of these windows."""
    return float(np.mean((abs(window[::2].astype(np.complex64) + noise[:, ::2]) >= SNR).any(axis=(1, 2))))


def compare(folder: Path, band_mhz: tuple) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each antenna at noise levels near its own threshold, and one for each shower."""
    band, detector, rng = Band(*band_mhz), detector_for(band_mhz), np.random.default_rng(0)
    exact, noise, antennas, arrays = replace(detector.response, spread=0.0), None, [], []
    for one in (one for one in simulated(folder) if (folder / f"traces/{one.name}.npz").exists()):
        traces = np.load(folder / f"traces/{one.name}.npz")

        def response(frequency_mhz, shower=one.shower):
            return detector.receiver.response(shower.zenith_deg, shower.azimuth_deg, frequency_mhz)[0]

        step_ns = float(traces["dt_s"]) * 1e9
        channels = (band.analytic(Trace(step_ns, trace.T), through=response) for trace in traces["traces_uv_m"])
        windows = np.array([around_peak(analytic, band, WIDTHS_THROUGH_AN_ANTENNA) for analytic in channels])
        noise = white_noise(band, windows.shape[1], rng) if noise is None else noise
        ideal = abs(np.sinc(np.arange(-400, 401) * band.step_ns * np.ptp(band_mhz) / 1e3))
        heights = trigger_height(abs(windows).transpose(0, 2, 1), ideal, exact.curve.power)
        strongest, others = strongest_and_others(heights)
        for antenna in rng.permutation(np.flatnonzero(strongest > 0.15 * strongest.max()))[:25]:
            height = rng.uniform(SNR - 2.5, SNR + 2.0)
            model = exact.moments(np.array([height]), others[[antenna]])[0].item()
            antennas.append((height, hit_share(windows[antenna] * height / strongest[antenna], noise), model))

        # The array fires half the time near the noise at which its third antenna does.
        levels_uv_m = np.sort(strongest)[-HITS] / SNR * np.geomspace(0.5, 3.2, 21)
        brute = [detector.trigger.probability(p, None) for p in shares_at(windows, strongest, levels_uv_m, noise)]
        model = replace(detector.with_antennas(traces["positions_m"]), site=one.view.site)
        energies = one.shower.lg_energy - np.log10(levels_uv_m)  # less energy in noise of 1 µV/m is the same
        predicted = model.mean(one.shower._replace(lg_energy=energies))
        half = [np.exp(np.interp(-0.5, -np.array(curve), np.log(levels_uv_m))) for curve in (brute, predicted)]
        arrays.append((one.name, one.shower.zenith_deg, *half))
    return (
        pd.DataFrame(antennas, columns=["height", "simulated", "model"]),
        pd.DataFrame(arrays, columns=["shower", "zenith", "simulated", "model"]),
    )


def shares_at(windows: np.ndarray, strongest: np.ndarray, levels_uv_m: np.ndarray, noise: np.ndarray) -> list:
    """Each antenna's share of hits at each noise level. Those far from the threshold need no trials."""
    rows = []
    for level_uv_m in levels_uv_m:
        shares = (strongest / level_uv_m > SNR + 4).astype(float)
        if shares.sum() < HITS:
            for antenna in np.flatnonzero((shares == 0) & (strongest / level_uv_m > 1.5)):
                first = antenna * 997 % (TRIALS - 500)
                shares[antenna] = hit_share(windows[antenna] / level_uv_m, noise[first : first + 500])
        rows.append(shares)
    return rows


def main(folder: Path, picture: str | None = None) -> None:
    warnings.simplefilter("ignore", radioeff.RadioeffWarning)
    figure = Figure(figsize=(11, 4), layout="constrained")
    each, whole = figure.subplots(1, 2)
    for band_mhz, colour, marker in zip(BANDS.values(), ("black", "#D55E00", "#0072B2"), "os^", strict=True):
        antennas, arrays = compare(folder, band_mhz)
        errors, ratios = antennas.model - antennas.simulated, arrays.model / arrays.simulated
        print(
            f"{band_mhz}: {len(errors)} antennas, model - simulated RMS {np.sqrt(np.mean(errors**2)):.3f}, "
            f"from {errors.min():+.3f} to {errors.max():+.3f}, {np.mean(abs(errors) <= 0.03):.0%} within 0.03"
        )
        print(
            f"  {len(ratios)} arrays, noise at 50 %: RMS {np.sqrt(np.mean(np.log(ratios) ** 2)):.3f}, "
            f"model / simulated from {ratios.min():.2f} to {ratios.max():.2f}"
        )
        style = {"marker": marker, "color": colour, "ls": "", "label": "{} to {} MHz".format(*band_mhz)}
        each.plot(antennas.simulated, errors, ms=2.5, **style)
        whole.plot(arrays.zenith, ratios, mfc="none", **style)
    each.set(xlabel="share of trials that hit", ylabel="model − simulated", title="one antenna, true field")
    whole.set(
        xlabel="zenith angle (°)", ylabel="model / simulated", title="noise at which the array fires half the time"
    )
    for ax, agreement in ((each, 0), (whole, 1)):
        ax.axhline(agreement, color="0.5", lw=0.8)
        ax.legend(fontsize="small")
    if picture:
        figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *sys.argv[2:])
