"""Fit the emission model, and judge it on what it did not see: python scripts/fit_emission.py FOLDER [PICTURE]

FOLDER holds the public data: showers/, lofar/showers.csv and south-pole-radiated.csv. Only simulations are fitted.
It prints the constants for radioeff/model/footprints/emission.py, iron's factor and the figures of docs/emission.md,
in about a minute.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from public_showers import (
    BANDS,
    LOFAR_SITE,
    Shower,
    StarArms,
    data_challenge,
    lofar,
    simulated,
    south_pole,
    traced_field,
    weak_field,
)
from scipy.optimize import least_squares

from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.geometry import Showers, Site, depth_at_altitude_g_cm2
from radioeff.model.pulse import envelope_peak

START = {
    "drift": 0.0075,
    "saturation": 1.2,
    "excess": 0.07,
    "excess_power": 0.6,
    "excess_size": 2.0,
    "thickness_m": 0.85,
    "bending_m": 0.2,
    "width_m": 16.0,
    "falloff": 1.3,
    "refractivity": 310e-6,
    "lead_g_cm2": 40.0,
    "excess_lead_g_cm2": 60.0,
    "lead_slope": 0.05,
    "width_power": 0.3,
    "iron": 0.91,
}
# The fit varies the logarithms of the others. These may pass through 0, and vary in steps of this size.
LINEAR_STEPS = {"excess_lead_g_cm2": 100.0, "lead_slope": 0.3, "width_power": 1.0}
# The fit makes the sum of the squared scores least, each times its weight. The weights are a choice.
WEIGHTS = {"judged": 1.0, "weak field": 0.6, "tail": 0.3, "across": 0.2, "excess ratio": 1.0, "radiated": 1.5}
TAIL_FROM = 0.03  # of a shower's largest peak; below it lies thinning noise
FEWEST_ANTENNAS = 3
VERTICAL = "coreas_grand_star_p_3.2e16_z0"
CHALLENGE_FILTER = 0.82  # of our peak


def footprint_with(constants: dict, band: str) -> EmissionFootprint:
    return EmissionFootprint(BANDS[band], scale=1.0, **{key: constants[key] for key in constants if key != "iron"})


def constants_at(x: np.ndarray, fixed: dict) -> dict:
    return fixed | {
        key: start + LINEAR_STEPS[key] * shift if key in LINEAR_STEPS else start * np.exp(shift)
        for (key, start), shift in zip(START.items(), x, strict=True)
    }


def predictions(showers: list[Shower], constants: dict) -> np.ndarray:
    """In the order of `peaks_table`."""
    peaks = []
    for one in showers:
        for band in (band for band in BANDS if f"peak_{band}" in one.antennas):
            field = one.field(footprint_with(constants, band), constants["iron"])
            peaks.append(envelope_peak(field, BANDS[band]))
            if f"vxvxb_{band}" in one.antennas:
                peaks.append(envelope_peak(field[:, 1:], BANDS[band]))
    return np.concatenate(peaks)


def peaks_table(showers: list[Shower]) -> pd.DataFrame:
    """A row for every peak. Its `kind` follows from predictions, since a cut on simulated peaks would bias them."""
    parts = []
    for one in showers:
        about = {"shower": one.name, "series": one.series, "code": one.code, "zenith": one.shower.zenith_deg}
        for band in (band for band in BANDS if f"peak_{band}" in one.antennas):
            peak, judged = one.antennas[f"peak_{band}"].to_numpy(), one.antennas[f"judge_{band}"].to_numpy() > 0
            field, largest = one.field(footprint_with(START, band), START["iron"]), max(np.nan_to_num(peak).max(), 1e-9)
            share = envelope_peak(field, BANDS[band]) / largest
            kind = np.where(judged, "judged" if one.code else "weak field", np.where(share > TAIL_FROM, "tail", ""))
            kind = kind if judged.sum() >= FEWEST_ANTENNAS else ""
            about |= {"band": band, "distance_m": one.view.axis_distance_m}
            parts.append(pd.DataFrame(about | {"peak": peak, "kind": kind}))
            if f"vxvxb_{band}" in one.antennas:  # the charge excess alone, which the whole vector hardly fixes
                across = judged & (envelope_peak(field[:, 1:], BANDS[band]) > TAIL_FROM * largest)
                kind = np.where(across, "across", "") if across.sum() >= FEWEST_ANTENNAS else ""
                parts.append(pd.DataFrame(about | {"peak": one.antennas[f"vxvxb_{band}"].to_numpy(), "kind": kind}))
    table = pd.concat(parts, ignore_index=True)
    table.loc[table.peak.isna(), "kind"] = ""
    return table


def excess_ratio(field: np.ndarray) -> np.ndarray:
    """Q G* / |G|² on the v×v×B arm. Its real part is the charge excess that the polarisation angle measures."""
    return np.vecdot(field[..., 0, :], field[..., 1, :]) / np.vecdot(field[..., 0, :], field[..., 0, :])


def ratios_table(folder: Path, showers: list[Shower]) -> pd.DataFrame:
    """The excess ratio in 30 to 80 MHz, on the v×v×B arms of the CoREAS showers whose traces are public."""
    parts = []
    for one in (one for one in showers if one.code == "CoREAS" and (folder / f"traces/{one.name}.npz").exists()):
        view, peak = one.view, envelope_peak(one.field(footprint_with(START, "30_80")), BANDS["30_80"])
        on_arm = (abs(view.vxb_m) < 0.1 * abs(view.vxvxb_m)) & (view.axis_distance_m > 40)
        about = {"shower": one.name, "series": one.series, "code": one.code, "band": "30_80", "kind": "excess ratio"}
        ratio = excess_ratio(traced_field(folder, one, BANDS["30_80"]))
        rows = pd.DataFrame(about | {"distance_m": view.axis_distance_m, "ratio": ratio})
        parts.append(rows[on_arm & (peak > TAIL_FROM / 2 * peak.max())].reset_index(names="antenna"))
    return pd.concat(parts, ignore_index=True)


def ratio_misfit(ratios: pd.DataFrame, showers: list[Shower], constants: dict) -> np.ndarray:
    """Simulated minus predicted, which is the error as a share of G: first the real parts, then the imaginary ones."""
    footprint, named = footprint_with(constants, "30_80"), {one.name: one for one in showers}
    groups = ratios.groupby("shower", sort=False).antenna
    predicted = np.concatenate([excess_ratio(named[name].field(footprint))[antennas] for name, antennas in groups])
    difference = ratios.ratio.to_numpy() - predicted
    return np.concatenate([difference.real, difference.imag])


def radiated_misfit(rows: pd.DataFrame, arms: StarArms, constants: dict) -> np.ndarray:
    """ln(simulated / predicted) of LOFAR's showers, for the amplitude: the root of the radiated energy."""
    amplitude = np.sqrt(rows.radiated_ev / arms.radiated_ev(footprint_with(constants, "30_80")))
    return np.log(amplitude / np.where(rows.primary == "iron", constants["iron"], 1.0)).to_numpy()


def electromagnetic_slope(rows: pd.DataFrame) -> float:
    """How ln(electromagnetic share of the energy) grows per 100 g/cm² of Xmax, at a fixed mass and energy."""
    terms = np.c_[rows.xmax / 100, rows.lg_energy, rows.primary == "iron", rows.primary != "iron"]
    return np.linalg.lstsq(terms, np.log(rows.em_share))[0][0]


def weights_of(table: pd.DataFrame) -> np.ndarray:
    """Each shower counts alike within a kind and a band."""
    antennas = table.groupby(["kind", "band", "shower"]).kind.transform("size")
    showers = table.groupby(["kind", "band"]).shower.transform("nunique")
    return (table.kind.map(WEIGHTS).fillna(0.0) / np.sqrt(antennas * showers)).to_numpy()


def fit(showers: list[Shower], ratios: pd.DataFrame, steep: pd.DataFrame) -> tuple[dict, pd.DataFrame]:
    """The constants, and the misfit of each value: `seen`, and `unseen` by a fit without its series.

    A peak's misfit is ln(simulated / predicted). `steep` holds those of LOFAR's showers that are in every fit.
    """
    peaks, arms, fixed = peaks_table(showers), lofar(steep), {"xmax_slope": electromagnetic_slope(steep)}
    radiated = pd.DataFrame({"kind": "radiated", "band": "30_80", "shower": "LOFAR"}, index=steep.index)
    table = pd.concat([peaks, ratios.assign(in_phase=True), ratios.assign(in_phase=False), radiated], ignore_index=True)

    def misfit(x: np.ndarray) -> np.ndarray:
        constants = constants_at(x, fixed)
        of_peaks = np.nan_to_num(np.log(peaks.peak.to_numpy() / (predictions(showers, constants) + 1e-12) + 1e-12))
        return np.r_[of_peaks, ratio_misfit(ratios, showers, constants), radiated_misfit(steep, arms, constants)]

    def slopes(x: np.ndarray) -> np.ndarray:
        here = misfit(x)
        return np.column_stack([(misfit(x + step) - here) / 2e-3 for step in 2e-3 * np.eye(len(x))])

    weights = weights_of(table)
    start = np.zeros(len(START))
    best = least_squares(lambda x: weights * misfit(x), start, lambda x: weights[:, None] * slopes(x), ftol=1e-3).x
    at_best = slopes(best)
    table["seen"], table["unseen"] = misfit(best), np.nan
    for series in table.series[table.kind != ""].dropna().unique():
        left_out = (table.series == series).to_numpy()
        weights = weights_of(table.assign(kind=table.kind.where(~left_out, "")))
        # The slopes change little, so they are taken once.
        jacobian = weights[:, None] * at_best
        without = least_squares(lambda x, w=weights: w * misfit(x), best, lambda _, j=jacobian: j, max_nfev=6).x
        table.loc[left_out, "unseen"] = misfit(without)[left_out]
    return constants_at(best, fixed), table[table.kind != ""]


def scores(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """The RMS over a shower's antennas, then over showers."""
    squares = table.assign(square=table[column] ** 2).groupby(["kind", "band", "shower"]).square.mean()
    return np.sqrt(squares.groupby(["kind", "band"]).mean()).unstack()


def spreads(table: pd.DataFrame) -> dict:
    """Of unseen showers down to the tails: around each shower's mean, and of those means."""
    by_shower = table[table.kind.isin(["judged", "tail"])].groupby(["band", "shower"]).unseen
    return {"spread": np.sqrt(by_shower.var().mean()), "shower_spread": np.sqrt((by_shower.mean() ** 2).mean())}


def challenge_ratios(folder: Path, constants: dict) -> pd.DataFrame:
    rows = []
    for one in data_challenge(folder):
        predicted = CHALLENGE_FILTER * envelope_peak(one.field(footprint_with(constants, "50_200")), BANDS["50_200"])
        ln_ratio = np.log(one.antennas.peak_uv_m / predicted)[predicted > 250]
        rows.append(pd.DataFrame({"shower": one.name, "zenith": one.shower.zenith_deg, "ln_ratio": ln_ratio}))
    table = pd.concat(rows)
    groups = table.groupby(pd.cut(table.zenith, [0, 65, 78, 82, 90]), observed=True)
    return pd.DataFrame(
        {
            "showers": groups.shower.nunique(),
            "ratio": np.exp(groups.ln_ratio.median()),
            "scatter": groups.ln_ratio.std(),
        }
    )


def amplitude_over_glaser(constants: dict, zenith_deg: float) -> float:
    """The root of the radiated energy in 30 to 80 MHz, over that of arXiv:1606.01641, for v ⊥ B and 24.3 µT."""
    site, xmax = Site(depth_at_altitude_g_cm2(0.0), 24.3, 0.0, 0.0), 700.0
    arm = StarArms(Showers(*np.c_[[18.0, xmax, zenith_deg, 0.0]]), site, np.geomspace(2.0, 10_000.0, 200))
    path = site.slant_path(zenith_deg)
    density = site.atmosphere.density_kg_m3(path.height_m(path.distance_m(xmax))).item()
    published_ev = 1.683e7 * 0.87**2.006 * (0.7495 + 0.2505 * np.exp(-2.953 * (density - 0.648))) ** 2
    return float(np.sqrt(arm.radiated_ev(footprint_with(constants, "30_80")).item() / published_ev))


def steep_scores(rows: pd.DataFrame, constants: dict) -> pd.Series:
    """Of the amplitude of LOFAR's showers. The trends are those at a fixed mass."""
    misfit, iron = radiated_misfit(rows, lofar(rows), constants), (rows.primary == "iron").to_numpy()
    distance_m = LOFAR_SITE.slant_path(rows.zenith.to_numpy()).distance_m(rows.xmax.to_numpy())
    groups = {
        "protons": ~iron,
        "iron": iron,
        "Xmax below 600": rows.xmax < 600,
        "Xmax above 800": rows.xmax > 800,
        "Xmax within 3 km": distance_m < 3000,
    }
    found = {f"{name} ({among.sum()})": np.exp(misfit[among].mean()) for name, among in groups.items()}
    for name, values in (("100 g/cm²", rows.xmax / 100), ("decade of energy", rows.lg_energy)):
        found[f"trend per {name}"] = np.linalg.lstsq(np.c_[values, iron, ~iron], misfit)[0][0]
    return pd.Series(found | {"scatter": misfit.std(), "nearest Xmax in m": distance_m.min()})


def pole_ratios(folder: Path, constants: dict) -> pd.DataFrame:
    """The amplitude, simulated / predicted, from the mean logarithm of the radiated energy in each bin of sin² θ."""
    found = {}
    for edges, rows in pd.read_csv(folder / "south-pole-radiated.csv").groupby(["sin2_zenith_low", "sin2_zenith_high"]):
        if edges[1] < 1:  # the last bin ends at the horizon, and we do not know where its showers end
            arms = south_pole(*edges)
            ours_ev = arms.radiated_ev(footprint_with(constants, "70_350"))
            distance_m = arms.site.slant_path(arms.showers.zenith_deg).distance_m(arms.showers.xmax_g_cm2)
            ratio = np.exp((np.log(rows.radiated_ev).mean() - np.log(ours_ev).mean()) / 2)
            found[edges] = {"ratio": ratio, "below": np.mean(distance_m < 0), "within 3 km": np.mean(distance_m < 3000)}
    return pd.DataFrame(found).T


def vertical_excess(table: pd.DataFrame) -> pd.DataFrame:
    """The charge excess of the vertical shower, sin α · Re(Q G*) / |G|², as the mean of the two arms."""
    rows = table[(table.shower == VERTICAL) & table.in_phase.eq(True)]
    ratio, sin_alpha = rows.ratio.to_numpy(complex), 26.86 / 56.48
    values = {"CoREAS": ratio.real} | {name: ratio.real - rows[name] for name in ("seen", "unseen")}
    return (sin_alpha * np.sign(ratio.real)[:, None] * pd.DataFrame(values)).groupby(rows.distance_m.round()).mean()


def lofar_excess(constants: dict) -> float:
    """The same at 225 m, for a typical shower of LOFAR's near the zenith: Xmax 650 g/cm², 10°, from the east."""
    arm = StarArms(Showers(*np.c_[[17.0, 650.0, 10.0, 0.0]]), LOFAR_SITE, np.array([225.0]))
    sin_alpha = arm.field_ut / np.linalg.norm(LOFAR_SITE.field_ut)
    return (sin_alpha * excess_ratio(arm.field(footprint_with(constants, "30_80"))).real).item()


def draw(table: pd.DataFrame, picture: str) -> None:
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    table = table[table.kind.isin(["judged", "tail"])].assign(ratio=lambda rows: np.exp(rows.unseen))
    for (by_zenith, by_distance), band in zip(figure.subplots(2, 3, sharey=True).T, BANDS, strict=True):
        for code, colour, marker in (("ZHAireS", "#0072B2", "s"), ("CoREAS", "#D55E00", "o")):
            rows = table[(table.band == band) & (table.code == code)]
            showers = rows[rows.kind == "judged"].groupby("shower")
            mean, scatter = showers.ratio.mean(), showers.ratio.std()
            by_zenith.errorbar(showers.zenith.first(), mean, scatter, fmt=marker, color=colour, ms=4, label=code)
            for kind, face in (("judged", colour), ("tail", "none")):
                some = rows[rows.kind == kind]
                style = {"ms": 2.5, "mfc": face, "mec": colour, "mew": 0.4, "label": f"{code}, {kind}"}
                by_distance.plot(some.distance_m, some.ratio, marker, **style)
        by_zenith.set(title=f"{band.replace('_', ' to ')} MHz", xlabel="zenith angle (°)", ylim=(0.4, 1.8))
        by_distance.set(xlabel="distance from the axis (m)", xscale="log", xlim=(10, 8000))
        for ax in (by_zenith, by_distance):
            ax.axhline(1, color="black", lw=0.8)
            if band == "30_80":
                ax.set_ylabel("simulated / predicted, left out of the fit")
                ax.legend(fontsize="small", loc="upper left")
    figure.savefig(picture, dpi=85)


def main(folder: Path, picture: str | None = None) -> None:
    showers, steep = simulated(folder / "showers") + weak_field(), pd.read_csv(folder / "lofar/showers.csv")
    constants, table = fit(showers, ratios_table(folder / "showers", showers), steep[::2])
    for name, value in (constants | spreads(table)).items():
        print(f'    "{name}": {value:.4g},')
    judged = table[table.kind == "judged"]
    print(f"{judged.shower.nunique()} showers in {judged.series.nunique()} series")
    for column in ("seen", "unseen"):
        print(column, scores(table, column).round(3), sep="\n")
    print("CoREAS alone, unseen", scores(table[table.code == "CoREAS"], "unseen").round(3), sep="\n")
    means = table.groupby(["kind", "code", "band", "shower"]).unseen.mean().groupby(["kind", "code", "band"]).mean()
    print("simulated / predicted, unseen", np.exp(means).unstack().round(2), sep="\n")
    for name, rows in (("seen", steep[::2]), ("unseen", steep[1::2])):
        print(f"LOFAR's showers, {name}", steep_scores(rows, constants).round(3).to_string(), sep="\n")
    print("South Pole, unseen", pole_ratios(folder, constants).round(3), sep="\n")
    print("charge excess of the vertical shower", vertical_excess(table).round(3), sep="\n")
    print(f"charge excess at LOFAR: {lofar_excess(constants):.3f}")
    print("data challenge", challenge_ratios(folder / "showers", constants).round(2), sep="\n")
    print("amplitude over Glaser's:", {z: round(amplitude_over_glaser(constants, z), 2) for z in (0, 45, 60, 70, 80)})
    if picture:
        draw(table, picture)


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *sys.argv[2:])
