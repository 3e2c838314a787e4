"""Compare radioeff with LOFAR's measured footprints, GRANDProto300's candidates and two measured rates.

Usage: python scripts/trust_measured.py FOLDER

FOLDER holds lofar/, gp300-measured/ and trend50/; docs/development.md gives their sources. The script prints
the tables of docs/trust.md and draws its picture into docs/figures. Only the scale of each footprint is fitted.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from public_showers import shower_of
from trust import EXACT, ROOT, experiment, predicted, show
from trust_lofar import lofar, radio_showers, spread_over_steps

import radioeff
from radioeff.cosmic_rays.composition import field_factor
from radioeff.engine.engine import Engine
from radioeff.plots.style import figure_of, series
from radioeff.showers.sampler import pick

BRIGHT_EVENT = 95166806
LOFARS_FREE_PARAMETERS = 4  # the scale, the core and Xmax; we take the last three from LOFAR's fit

MIN_ANTENNAS, ZENITH_CUT_DEG = 5, 80
GP300_GRID = {"lg_energy": [16.6, 20.0], "zenith_min_deg": 59, "zenith_max_deg": 89}
SHOWERS, DRAWS_PER_SHOWER = 4000, 20
TIMED_RUN, TIMED_RUN_DAYS = "10127", 3.655  # inferred from a notebook of the candidates' source
TREND50_CANDIDATES, TREND50_LIVE_DAYS = 564, 314  # the abstract of arXiv:1810.03070
AXES = {"antennas": ("antennas hit", np.arange(4.5, 21, 2)), "zenith": ("zenith angle (°)", np.arange(59, 81, 3))}


def footprint(folder: Path, event: int) -> pd.DataFrame:
    """Return an event's measured pulse powers, and our energy fluence times the scale that fits them best."""
    row = pd.read_csv(folder / "lofar/footprint-events.csv", index_col="event").loc[event]
    antennas = pd.read_csv(folder / "lofar/footprint-antennas.csv").query("event == @event").assign(up_m=0.0)
    detector = lofar(folder).detector
    shower = radioeff.Showers(row.lg_energy, row.xmax, row.zenith, row.azimuth, row.core_east_m, row.core_north_m)
    one = shower_of(str(event), shower, detector.site, antennas)
    fluence = np.sum(abs(one.field(detector.footprint)) ** 2, axis=(1, 2), dtype=float)
    scale = np.sum(fluence * antennas.power / antennas.sigma**2) / np.sum((fluence / antennas.sigma) ** 2)
    return antennas.assign(ours=scale * fluence, axis_distance_m=one.view.axis_distance_m)


def chi2_ndf(antennas: pd.DataFrame) -> float:
    pulls = (antennas.power - antennas.ours) / antennas.sigma
    return float(np.sum(pulls**2) / (len(antennas) - LOFARS_FREE_PARAMETERS))


def read_candidates(folder: Path) -> pd.DataFrame:
    """Return GRANDProto300's candidates, each with a mask of the layout's antennas that were live."""
    events, antennas, layout = (
        pd.read_csv(folder / f"gp300-measured/{name}.csv") for name in ("events", "antennas", "layout")
    )
    live = [layout.name.isin(antennas.name[antennas.event == event]).to_numpy() for event in events.event]
    return events.assign(is_live=live).set_index("event")


def drawn_hits(folder: Path, field_scale: float) -> tuple[pd.DataFrame, np.ndarray]:
    """Return showers on the whole layout, whose weights are events a day, and their hits as shower × antenna."""
    array, trigger = {"layout": str(folder / "gp300-measured/layout.csv")}, {"min_antennas": MIN_ANTENNAS}
    site = {"altitude_m": 1231, "core_height_m": None}  # the layout's heights count from there
    changes = {"site": site, "array": array, "trigger": trigger, "footprint": {"scale": field_scale}}
    workflow = experiment(folder, "gp300", grid=GP300_GRID, **changes)
    detector, rng = workflow.detector, np.random.default_rng(0)
    triggered = radio_showers(workflow, "auger")
    showers = triggered.iloc[pick(triggered.weight.to_numpy(), SHOWERS, rng)[0]].reset_index(drop=True)
    # They were drawn in proportion to their chance to trigger, which the drawn hits apply once more.
    showers["weight"] = triggered.weight.sum() / SHOWERS / DRAWS_PER_SHOWER / predicted(detector, showers)

    engine = Engine(detector, EXACT)
    signals = engine.signals(radioeff.Showers(*showers.to_numpy().T[:6]))
    ln_field = np.log(field_factor(showers.mass.to_numpy()))
    ln_factors = rng.normal(ln_field, detector.response.shower_spread, (DRAWS_PER_SHOWER, SHOWERS))
    p = np.concatenate([engine.hit_probabilities(signals, ln_factor[:, None]) for ln_factor in ln_factors])
    return spread_over_steps(pd.concat([showers] * DRAWS_PER_SHOWER)), rng.random(p.shape) < p


def expected_events(folder: Path, candidates: pd.DataFrame, field_scale: float = 1.0) -> pd.DataFrame:
    """Return the events that each candidate's live antennas should record. Their weights are events a day."""
    showers, hits = drawn_hits(folder, field_scale)
    parts = {}
    for event, is_live in candidates.is_live.items():
        counted = showers[["zenith", "weight"]].assign(antennas=hits[:, is_live].sum(axis=1))
        parts[event] = counted[counted.antennas >= MIN_ANTENNAS]
    return pd.concat(parts, names=["event", "shower"]).reset_index()


def like_candidates(expected: pd.DataFrame, candidates: pd.DataFrame) -> pd.DataFrame:
    """Return the expected events of these candidates, with weights that add up to 1 for each."""
    rows = expected[expected.event.isin(candidates.index)]
    return rows.assign(weight=rows.weight / rows.groupby("event").weight.transform("sum"))


def timed(candidates: pd.DataFrame) -> pd.DataFrame:
    return candidates[candidates.index.astype(str).str.startswith(TIMED_RUN)]


def measured_summary(candidates: pd.DataFrame) -> pd.DataFrame:
    """Return the means of the candidates that pass the cuts, and their rate in the timed run."""
    passed, count = candidates.loc[candidates.passes_cuts == 1, list(AXES)], timed(candidates).passes_cuts.sum()
    table = pd.DataFrame({"measured": passed.mean(), "error": passed.sem()})
    table.loc["events a day"] = np.array([count, np.sqrt(count)]) / TIMED_RUN_DAYS
    return table


def our_summary(expected: pd.DataFrame, candidates: pd.DataFrame) -> pd.Series:
    """Return the same for our events. The rate is the mean over the timed run's sets of live antennas."""
    within_cut, run = expected[expected.zenith < ZENITH_CUT_DEG], timed(candidates)
    ours = like_candidates(within_cut, candidates[candidates.passes_cuts == 1])
    means = {column: np.average(ours[column], weights=ours.weight) for column in AXES}
    return pd.Series(means | {"events a day": within_cut.weight[within_cut.event.isin(run.index)].sum() / len(run)})


def trend50_per_day(folder: Path) -> float:
    workflow = experiment(folder, "trend50", grid={"lg_energy": {"start": 16.25, "stop": 19.0, "step": 0.25}})
    return float(radioeff.rate(workflow, model="auger", precision=0.03, workers=1).total_events_per_day)


def draw_footprint(antennas: pd.DataFrame, ax: Axes) -> None:
    power, sigma, ours = (antennas[name] / antennas.ours.max() for name in ("power", "sigma", "ours"))
    ax.errorbar(antennas.axis_distance_m, power, sigma, fmt="o", color="black", ecolor="0.8", ms=3, label="measured")
    ax.plot(antennas.axis_distance_m, ours, ".", color=series(1)["color"], zorder=3, label="radioeff, scaled")
    ax.set(title="LOFAR: one shower", xlabel="distance from the axis (m)", ylabel="pulse power (arbitrary unit)")
    ax.legend()
    ax.grid(alpha=0.3)


def draw_candidates(column: str, passed: pd.DataFrame, ours: pd.DataFrame, ax: Axes) -> None:
    label, edges = AXES[column]
    counts, centres = np.histogram(passed[column], edges)[0], (edges[1:] + edges[:-1]) / 2
    ax.errorbar(centres, counts, np.sqrt(counts), fmt="o", color="black", ms=5, label="measured")
    expected = np.histogram(ours[column], edges, weights=ours.weight)[0]
    ax.stairs(expected, edges, lw=2, color=series(1)["color"], label="radioeff, same total")
    ax.set(title=f"GRANDProto300: {len(passed)} candidates", xlabel=label, ylabel="candidates", ylim=(0, None))
    ax.locator_params(integer=True)
    ax.legend(loc="upper left" if column == "zenith" else "upper right")
    ax.grid(alpha=0.3)


def report(folder: Path) -> None:
    events = pd.read_csv(folder / "lofar/footprint-events.csv", index_col="event")
    footprints = {event: footprint(folder, event) for event in events.index}
    show("LOFAR, χ²/ndf", events[["coreas_chi2_ndf"]].assign(ours=list(map(chi2_ndf, footprints.values()))))

    candidates = read_candidates(folder)
    expected, passed = expected_events(folder, candidates), candidates[candidates.passes_cuts == 1]
    table = measured_summary(candidates).assign(ours=our_summary(expected, candidates))
    table["with half the field"] = our_summary(expected_events(folder, candidates, 0.5), candidates)
    show(f"GRANDProto300, {len(passed)} candidates", table)
    uncut = like_candidates(expected, candidates)
    share = np.average(uncut.zenith > ZENITH_CUT_DEG, weights=uncut.weight)
    beyond = np.sum(candidates.zenith > ZENITH_CUT_DEG)
    print(f"Beyond {ZENITH_CUT_DEG}°, without cuts: {beyond} of {len(candidates)} candidates; we expect {share:.0%}")

    ours = like_candidates(expected[expected.zenith < ZENITH_CUT_DEG], passed)
    panels = [partial(draw_candidates, column, passed, ours) for column in AXES]
    figure = figure_of([partial(draw_footprint, footprints[BRIGHT_EVENT]), *panels], 3)
    figure.set_size_inches(13, 4)
    figure.savefig(ROOT / "docs/figures/measured.png", dpi=100)
    print(f"TREND50: {TREND50_CANDIDATES / TREND50_LIVE_DAYS:.1f} candidates a day; ours {trend50_per_day(folder):.1f}")


if __name__ == "__main__":
    if len(sys.argv) != 2 or not (Path(sys.argv[1]) / "gp300-measured/events.csv").is_file():
        sys.exit(__doc__)
    warnings.simplefilter("ignore", radioeff.RadioeffWarning)  # the page states the limits that they name
    report(Path(sys.argv[1]).resolve())
