"""The share of an exposure's triggered showers that also pass the cuts of [reconstruction], from drawn hits.

Showers are drawn evenly over the fiducial area and the sky, and in each configuration by its live time. A group of them
shares a zenith angle, an Xmax and a configuration, which makes it fast. A replica is an independent set of groups, and
the scatter between the replicas gives the sampling error. A case is the nominal detector or one of its variations. All
cases get the same showers. A slice is a narrow range of true energies, and each bin consists of whole slices.
"""

import hashlib
import itertools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from radioeff.cosmic_rays.mass_weights import MassWeights
from radioeff.engine.engine import Engine
from radioeff.engine.signals import has_tables
from radioeff.errors import short_list, warn
from radioeff.fluxes.band import NOMINAL, band_variations, during_outage
from radioeff.fluxes.bins import LG_PIVOT, Binning, typical_spectrum
from radioeff.fluxes.contributions import PURE_PRIMARIES
from radioeff.fluxes.cuts import MEASURED_SHARE, Cuts, cuts_digest, sky_cuts_of
from radioeff.fluxes.weights import WEIGHT, weight_of_showers
from radioeff.hpc.cluster import ComputeTarget
from radioeff.labels import MASS_BIAS, XMAX_SHIFT, XMAX_WIDTH_SHIFT, described
from radioeff.model.conditions import Primary
from radioeff.model.detector import Detector
from radioeff.model.geometry import Showers
from radioeff.model.measurement import judge
from radioeff.numeric_types import Floats, Ints
from radioeff.progress import tracked
from radioeff.reductions.control import sunflower_m
from radioeff.reductions.sky import subdivided
from radioeff.showers.sampler import WeightedShowers, draw_hits, draw_showers, sobol_sequence
from radioeff.store.attributes import FORMAT_VERSION
from radioeff.store.small_results import is_marked, read_small, write_small
from radioeff.version import __version__
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import VariationKeys

_MARK = "radioeff measured share"
# These sizes balance the time against the sampling error, and bias nothing.
_GROUPS, _SHOWERS_PER_GROUP = 64, 512
_LEAST_REPLICAS, _MOST_REPLICAS, _CELLS_PER_REPLICA = 6, 128, 10**7
_HITS_ALWAYS_JUDGED, _ROULETTE_POWER = 8, 1.5
_CORES = 2**14  # to choose from
_SLICE_WIDTH = 0.05  # in lg E, at most
_BELOW_THE_BINS = np.array([0.5, 0.3, 0.2, 0.1])  # in lg E: slices from which an energy resolution brings showers in
_FINER_XMAX = 4  # the steps of an "auto" Xmax are divided by this, since fixed weights need close nodes
_LEAST_CHANCE = 1e-4  # so that every primary can be drawn at every Xmax
_SIGMAS = 2.0  # so many standard errors count as the numerical error, which is meant as a bound
_NOTABLE_ERROR = 0.05


@dataclass(frozen=True, eq=False)
class MeasuredShareTask:
    """The function that workers call on each pair of a case and a replica."""

    workflow: Workflow
    exposure: xr.Dataset
    slice_edges: Floats
    xmax_g_cm2: Floats
    weights: MassWeights  # at the bins' centres, for these values of Xmax

    @classmethod
    def of(cls, workflow: Workflow, exposure: xr.Dataset, binning: Binning) -> Self:
        within = [
            np.linspace(low, high, int(np.ceil((high - low) / _SLICE_WIDTH - 1e-6)) + 1)[1:]
            for low, high in itertools.pairwise(binning.edges)
        ]
        slice_edges = np.concatenate([binning.edges[0] - _BELOW_THE_BINS, binning.edges[:1], *within])
        xmax = subdivided(binning.xmax_g_cm2, _FINER_XMAX if binning.mass_weights.points else 1)
        return cls(workflow, exposure, slice_edges, xmax, MassWeights.of(binning.composition, binning.centres, xmax))

    @property
    def cases(self) -> list[VariationKeys]:
        return [NOMINAL, *band_variations(self.workflow)]

    @property
    def replicas(self) -> int:
        """Their number grows with the grid, so that a finer grid lessens this numerical error as it does the others."""
        cells = math.prod(self.workflow.grid.sky_shape) * int(self.workflow.grid.fiducial.sum())
        return min(max(cells // _CELLS_PER_REPLICA, _LEAST_REPLICAS), _MOST_REPLICAS)

    @property
    def _chances(self) -> Floats:
        """How often each primary is drawn at each Xmax, as primary × Xmax. The showers' weights undo this."""
        return np.asarray(abs(self.weights.of_xmax).mean(axis=1) + _LEAST_CHANCE)

    def __call__(self, job: tuple[int, int]) -> Floats:
        """Return the sums of the weights, as (triggered, measured) × bin × slice × primary × Xmax.

        Each shower counts for every bin whose sky cut it passes, whatever its energy.
        """
        variation, rng = self.cases[job[0]], np.random.default_rng([self.workflow.method.seed, job[1]])
        exposure, cuts, chances = self.exposure, Cuts.from_attributes(self.exposure.attrs), self._chances
        sums = np.zeros((2, exposure.sizes["lg_energy"], len(self.slice_edges) - 1, *chances.shape))
        cores_m, primaries = sunflower_m(self.workflow.fiducial, _CORES, 0), np.array(self.weights.primaries)
        # The flux through level ground is even in sin² θ.
        sin_squared = np.sin(np.radians([cuts.zenith_min_deg, cuts.zenith_max_deg])) ** 2
        next_showers = sobol_sequence(rng, 4)
        # A footprint's tables are slow to make for each zenith angle and Xmax, and hold for one azimuth at a time.
        is_tabulated = has_tables(self.workflow.detector)
        groups = sobol_sequence(rng, 4)(_GROUPS // 2 if is_tabulated else _GROUPS)
        for at_zenith, at_azimuth, at_xmax, at_time in groups:
            zenith_deg = math.degrees(math.asin(math.sqrt(np.interp(at_zenith, [0, 1], sin_squared))))
            depth, configuration = _index(chances.sum(axis=0), at_xmax), _index(exposure["live_time"].values, at_time)
            off = np.flatnonzero(exposure["antenna_off"].values[configuration]).tolist()
            detector = self.workflow.varied(during_outage(variation, self.workflow, off))

            at_energy, at_core, turn, at_primary = next_showers(_SHOWERS_PER_GROUP).T
            place = at_energy * sums.shape[2]
            lg_energy = np.interp(place, np.arange(len(self.slice_edges)), self.slice_edges)
            energy_slice, primary = place.astype(int), _index(chances[:, depth], at_primary)
            azimuth_deg = 360 * ((at_azimuth + np.floor(2 * turn)) / 2 if is_tabulated else turn)
            core_m = cores_m[(at_core * len(cores_m)).astype(int)]
            showers = Showers(lg_energy, self.xmax_g_cm2[depth], zenith_deg, azimuth_deg, *core_m.T)
            spectrum = np.diff(self.slice_edges)[energy_slice] * typical_spectrum(lg_energy - LG_PIVOT)
            weight = spectrum * weight_of_showers(exposure, showers) / chances[primary, depth]
            sample = draw_showers(detector, showers, weight, rng, Primary(*primaries[primary].T))
            counted = self._judged(detector, sample, rng)

            direction = np.array(zenith_deg), azimuth_deg - cuts.axis_azimuth_deg
            for energy_bin, keeps in enumerate(sky_cuts_of(exposure, int(configuration))):
                where: Any = slice(None), energy_bin, energy_slice, primary, depth
                np.add.at(sums, where, counted * keeps(*direction))
        return sums

    def _judged(self, detector: Detector, sample: WeightedShowers, rng: np.random.Generator) -> Floats:
        """Return each shower's weight if it triggers, and if it is measured, as two rows.

        A fit takes the longer the more hits it has. So only some of the showers with many hits are judged, and these
        stand for the others (Russian roulette).
        """
        engine, counted = Engine(detector, self.workflow.mean_method), np.zeros((2, len(sample.weight)))
        for rows, batch in sample.in_batches(detector):
            signals = batch.signals(engine)
            hits = draw_hits(signals, rng)
            chance = (_HITS_ALWAYS_JUDGED / np.maximum(hits.sum(axis=-1), _HITS_ALWAYS_JUDGED)) ** _ROULETTE_POWER
            is_judged = rng.random(len(rows)) < chance * (batch.weight > 0)
            verdict = judge(hits & is_judged[:, None], signals, self.workflow.measurement)
            counted[:, rows] = batch.weight / chance * np.array([verdict.triggered, verdict.measured])
        return counted

    @property
    def digest(self) -> str:
        """Return a hash of all that decides the sums."""
        arrays = self.exposure["live_time"].values, self.exposure["antenna_off"].values, self.xmax_g_cm2
        inputs = [__version__, cuts_digest(self.exposure), self.workflow.method.seed, self.weights.masses]
        inputs += [self.exposure.attrs.get(WEIGHT), self.replicas]
        inputs += [[one.tolist() for one in (*arrays, self.weights.of_xmax)], list(map(repr, self.cases))]
        return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:12]


def _index(chances: Floats, points: Floats) -> Ints:
    """Map points between 0 and 1 to indices, in proportion to their chances."""
    return np.searchsorted(np.cumsum(chances)[:-1] / chances.sum(), points, side="right")


def drawn_sums(
    task: MeasuredShareTask,
    folder: Path,
    client: Any,
    overwrite: bool = False,
    progress: bool | None = None,
    **target_options: Any,
) -> Floats:
    """Return the task's results, as case × replica × its own axes. Each is kept in the folder, for a later attempt."""
    jobs, digest = list(itertools.product(range(len(task.cases)), range(task.replicas))), task.digest
    paths = {job: folder / f"{digest}.measured" / "case{}-replica{}".format(*job) for job in jobs}
    if to_do := [job for job in jobs if overwrite or not is_marked(paths[job], _MARK)]:
        paths[jobs[0]].parent.mkdir(parents=True, exist_ok=True)
        target, suits_threads = ComputeTarget.of(client, **target_options), task.workflow.footprint_code is None
        with target.workers(len(to_do), paths[jobs[0]].parent, suits_threads) as workers:
            for job, sums in tracked(workers.map(task, to_do, len(to_do)), len(to_do), "drawing hits", progress):
                variable = ("verdict", "bin", "slice", "primary", "xmax"), sums
                attributes = {"created_by": _MARK, "format_version": FORMAT_VERSION}
                write_small(xr.Dataset({"sums": variable}, attrs=attributes), paths[job])
    results = np.array([read_small(paths[job], f"Delete {paths[job]}.")["sums"].values for job in jobs])
    return results.reshape(len(task.cases), task.replicas, *results.shape[1:])


def with_measured_share(exposure: xr.Dataset, task: MeasuredShareTask, sums: Floats) -> xr.Dataset:
    """Multiply the mean efficiency by the measured share, and let its error and the biases follow.

    The shares of all cases are added for the band, and those by true energy for the energy resolution.
    """
    weights, centres = task.weights, (task.slice_edges[1:] + task.slice_edges[:-1]) / 2
    low, high = exposure["lg_energy_low"].values, exposure["lg_energy_high"].values
    in_bin = (centres > low[:, None]) & (centres < high[:, None])
    # The letters stand for case, replica, verdict, bin, slice, primary and Xmax.
    by_slice = np.einsum("crvbspx,pbx->vcrbs", sums, weights.by_primary)
    triggered, measured = np.sum(by_slice * in_bin, axis=-1)
    shares = _share(triggered.sum(axis=1), measured.sum(axis=1))
    # This is the standard error of a ratio of sums. A bin with no measured shower is unknown as a whole.
    scatter = np.sqrt(task.replicas) * np.std(measured[0] - shares[0] * triggered[0], axis=0, ddof=1)
    error = np.where(shares[0] > 0, _SIGMAS * scatter / np.maximum(measured[0].sum(axis=0), 1e-300), 1.0)
    if (is_noisy := (error > _NOTABLE_ERROR) & (exposure["exposure"].values > 0)).any():
        energies = short_list(f"{lg_energy:g}" for lg_energy in exposure["lg_energy"].values[is_noisy])
        warn(
            f"Few drawn showers pass the cuts at lg E {energies}, so the exposure there is uncertain by up to "
            f"{error[is_noisy].max():.0%}. Leave out those bins, or refine the grid, which draws more showers."
        )
    by_energy = _share(*by_slice.sum(axis=2))
    for row in by_energy.reshape(-1, len(centres)):  # a slice in which nothing triggered takes its neighbours' share
        is_known = np.isfinite(row)
        row[:] = np.interp(centres, centres[is_known], row[is_known]) if is_known.any() else 0.0
    shares = np.where(exposure["exposure"].values > 0, np.nan_to_num(shares), np.nan)
    meaning = "share of the triggered showers within the cuts that are measured"
    exposure = exposure.assign(
        {
            MEASURED_SHARE: described("lg_energy", shares[0], "1", meaning),
            f"{MEASURED_SHARE}_varied": described(("case", "lg_energy"), shares, "1", f"{meaning}, nominal and varied"),
            f"{MEASURED_SHARE}_by_energy": described(("case", "lg_energy", "lg_true"), by_energy, "1", meaning),
            "lg_true": described("lg_true", centres, "1", "lg of the true energy in eV"),
        }
    )
    exposure["mean_efficiency"].values *= shares[0]
    exposure["exposure_error"].values += exposure["exposure"].values * error
    return _with_biases(exposure, task, np.einsum("rvbspx,bs,pbx->vpbx", sums[0], in_bin, weights.of_xmax))


def _with_biases(exposure: xr.Dataset, task: MeasuredShareTask, sums: Floats) -> xr.Dataset:
    """Add what the cuts do to the trigger's biases. `sums` is (triggered, measured) × primary × bin × Xmax."""
    if MASS_BIAS in exposure:
        of_protons, of_iron = (
            _share(*sums[:, task.weights.masses.index(mass)].sum(axis=-1)) for mass in PURE_PRIMARIES.values()
        )
        of_all = exposure[MEASURED_SHARE].where(exposure[MEASURED_SHARE] > 0).values
        for name, own in zip(PURE_PRIMARIES, (of_protons, of_iron), strict=True):
            exposure[name].values *= own / of_all
        exposure[MASS_BIAS].values *= of_protons / np.where(of_iron > 0, of_iron, np.nan)
    if XMAX_SHIFT in exposure:
        count, first, second = (
            np.einsum("vpbx,pb,x->vb", sums, task.weights.fractions, task.xmax_g_cm2**n) for n in range(3)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            mean, width = first / count, np.sqrt(second / count - (first / count) ** 2)
        exposure[XMAX_SHIFT].values += np.round(mean[1] - mean[0], 2)
        exposure[XMAX_WIDTH_SHIFT].values += np.round(width[1] - width[0], 2)
    return exposure


def _share(triggered: Floats, measured: Floats) -> Floats:
    """Return the ratio of these sums, or NaN where no shower triggered. Some weights of Xmax are negative."""
    return np.clip(measured / np.where(triggered > 0, triggered, np.nan), 0.0, 1.0)
