"""Compare radioeff with LOFAR's measured showers, with and without the particle trigger, for docs/trust.md.

Usage: python scripts/trust_lofar.py FOLDER

FOLDER holds lofar/; docs/development.md gives its sources. The script prints the page's table and draws its picture
into docs/figures. Nothing is fitted: the assumptions are those in workflows/experiments/lofar.toml.
"""

import sys
import tomllib
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from trust import DAYS_PER_YEAR, EXACT, EXPERIMENTS, ROOT, show

import radioeff
from radioeff.cosmic_rays.composition import IRON, PROTON, Gumbel, field_factor
from radioeff.cosmic_rays.spectra import per_lg_energy, spectrum_of
from radioeff.engine.engine import Engine
from radioeff.plots.style import ENERGY_LABEL, figure_of, series
from radioeff.showers.sampler import cores_around, pick, reach_of, sobol_sequence
from radioeff.workflow.resolved import Workflow

MASSES = (PROTON, IRON)
LG_ENERGY_STEP, ZENITH_STEP_DEG = 0.1, 3.0
XMAX_G_CM2 = np.arange(520.0, 921.0, 50.0)
AZIMUTHS_DEG = np.arange(15.0, 360.0, 30.0)
CORES, SHOWERS_PER_ZENITH = 512, 4000
AXES = {
    "zenith": ("zenith angle (°)", np.arange(0, 76, 6)),
    "core": ("core's distance east or west of the centre (m)", np.arange(0, 601, 40)),
    "lg_energy": (ENERGY_LABEL, np.arange(16.3, 18.4, 0.2)),
}
MEASURED, RADIO, BOTH = "measured by LOFAR", "radioeff, antennas alone", "radioeff, with LORA's trigger"


def lofar(folder: Path, **particles: float) -> Workflow:
    """Load LOFAR's workflow with its layouts, and with these keys of [particles] changed."""
    keys = tomllib.loads((EXPERIMENTS / "lofar.toml").read_text(encoding="utf-8"))
    keys["array"]["layout"] = str(folder / "lofar/stations.csv")
    keys["particles"] |= {"layout": str(folder / "lofar/lora.csv"), **particles}
    return radioeff.load_workflow(keys)


def middles(values: np.ndarray, step: float) -> np.ndarray:
    return np.arange(values[0] + step / 2, values[-1], step)


def radio_showers_at(
    workflow: Workflow, spectrum: str, zenith_deg: float, mass: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw showers from one ring of the sky that the antennas detect. Their weights are events a day."""
    lg_energy = middles(workflow.grid.lg_energy, LG_ENERGY_STEP)
    detector = replace(workflow.detector, conditions=()).with_field_scaled(float(field_factor(mass)))
    engine, axes = Engine(detector, EXACT), (lg_energy, XMAX_G_CM2, zenith_deg, AZIMUTHS_DEG)
    points = np.array([sobol_sequence(rng)(CORES) for _ in AZIMUTHS_DEG])
    reach_m = np.full(len(AZIMUTHS_DEG), reach_of(engine, lg_energy[-1:], *axes[1:]))
    cores = cores_around(detector.antennas_m, zenith_deg, AZIMUTHS_DEG, reach_m, points)

    below = Gumbel.of(mass, lg_energy[:, None]).share_below((XMAX_G_CM2[1:] + XMAX_G_CM2[:-1]) / 2)
    flux = per_lg_energy(spectrum_of(spectrum, None), lg_energy) * LG_ENERGY_STEP / len(MASSES) / DAYS_PER_YEAR
    sr = 2 * np.pi / len(AZIMUTHS_DEG) * np.sin(np.radians(zenith_deg)) * np.radians(ZENITH_STEP_DEG)
    per_km2 = sr * flux[:, None] * np.diff(below, prepend=0, append=1)
    per_day = engine.ring(engine.prepare_ring(*axes), cores.position_m) * per_km2[..., None, None] * cores.area_km2

    picked, _ = pick(per_day.ravel(), SHOWERS_PER_ZENITH, rng)
    energy, xmax, azimuth, core = np.unravel_index(picked, per_day.shape)
    east_m, north_m = cores.position_m[azimuth, core].T
    columns = {"lg_energy": lg_energy[energy], "xmax": XMAX_G_CM2[xmax], "zenith": zenith_deg}
    columns |= {"azimuth": AZIMUTHS_DEG[azimuth], "core_east": east_m, "core_north": north_m}
    return pd.DataFrame(columns).assign(mass=mass, weight=per_day.sum() / SHOWERS_PER_ZENITH)


def radio_showers(workflow: Workflow, spectrum: str) -> pd.DataFrame:
    rng, zeniths_deg = np.random.default_rng(0), middles(workflow.grid.zenith, ZENITH_STEP_DEG)
    rings = [radio_showers_at(workflow, spectrum, zenith, mass, rng) for zenith in zeniths_deg for mass in MASSES]
    return pd.concat(rings, ignore_index=True)


def with_host(workflow: Workflow, showers: pd.DataFrame) -> pd.DataFrame:
    """Multiply each shower's weight by the probability that it triggers the scintillators."""
    p = workflow.host.probability(radioeff.Showers(*showers.to_numpy().T[:6]), showers.mass.to_numpy())
    return showers.assign(weight=showers.weight * p)


def spread_over_steps(showers: pd.DataFrame) -> pd.DataFrame:
    """Spread the energies and zenith angles over the steps that they stand for."""
    first, second = np.random.default_rng(1).uniform(-0.5, 0.5, (2, len(showers)))
    lg_energy, zenith = showers.lg_energy + LG_ENERGY_STEP * first, showers.zenith + ZENITH_STEP_DEG * second
    return showers.assign(lg_energy=lg_energy, zenith=zenith)


def samples(folder: Path) -> dict[str, pd.DataFrame]:
    """Return the measured showers and the predicted ones. Higher thresholds show how much that guess matters."""
    radio = radio_showers(lofar(folder), "H3a")
    ours = {RADIO: radio, BOTH: with_host(lofar(folder), radio)}
    ours |= {f"threshold_mip = {mip}": with_host(lofar(folder, threshold_mip=mip), radio) for mip in (2, 4)}
    found = {MEASURED: pd.read_csv(folder / "lofar/showers.csv").assign(weight=1.0)}
    found |= {name: spread_over_steps(showers) for name, showers in ours.items()}
    return {name: showers.assign(core=showers.core_east.abs()) for name, showers in found.items()}


def summary(showers: pd.DataFrame) -> dict[str, float]:
    """Return three quantiles of each distribution, the share from the northern half of the sky, and the total."""
    weights = showers.weight.to_numpy()
    found = {
        f"{name} {share:.0%}": np.quantile(showers[name].to_numpy(), share, weights=weights, method="inverted_cdf")
        for name in AXES
        for share in (0.1, 0.5, 0.9)
    }
    from_north = np.average(np.sin(np.radians(showers.azimuth)) > 0, weights=weights)
    found["beyond 45°"] = np.average(showers.zenith > 45, weights=weights)
    return found | {"from the north": from_north, "showers, or events a day": weights.sum()}


def draw(column: str, found: dict[str, pd.DataFrame], ax: Axes) -> None:
    label, edges = AXES[column]
    counts, total = np.histogram(found[MEASURED][column], edges)[0], len(found[MEASURED])
    centres = (edges[1:] + edges[:-1]) / 2
    ax.errorbar(centres, counts / total, np.sqrt(counts) / total, fmt="o", color="black", ms=5, label=MEASURED)
    for number, name in enumerate((BOTH, RADIO), 1):
        shares = np.histogram(found[name][column], edges, weights=found[name].weight / found[name].weight.sum())[0]
        ax.stairs(shares, edges, lw=2, label=name, **series(number, marker=False))
    ax.set(xlabel=label, ylabel="share of the showers", ylim=(0, None))
    ax.grid(alpha=0.3)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not (Path(sys.argv[1]) / "lofar/showers.csv").is_file():
        sys.exit(__doc__)
    warnings.simplefilter("ignore", radioeff.RadioeffWarning)  # the page states the limits that they name
    found = samples(Path(sys.argv[1]).resolve())
    show("LOFAR", pd.DataFrame({name: summary(showers) for name, showers in found.items()}, dtype=float))
    figure = figure_of([partial(draw, column, found) for column in AXES], 3)
    figure.set_size_inches(13, 4)
    figure.axes[1].legend()
    figure.savefig(ROOT / "docs/figures/lofar.png", dpi=100)
