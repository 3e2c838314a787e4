"""Random showers with weights, from which rates, the optimiser and `shower` estimate what has no formula.

A sample is made in these steps, each of which is one function here:

1. `cores_around` spreads cores over all the ground from which a shower can reach the antennas or their host.
2. `pick_cores` takes a few of them, more often those that matter. `pick` does so for kinds of shower.
3. `draw_primaries` and `draw_showers` add what else is random in a shower, and give the table `WeightedShowers`.
4. `draw_hits` draws the hits, which `model.measurement.judge` passes through the trigger and the cuts.

Whatever is drawn with a preference gets a weight that undoes it (importance sampling). So the sum of the weights of the
showers that trigger, or are measured, is an unbiased estimate of the area in which they do.
"""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radioeff.engine.engine import Engine, PreparedRing
from radioeff.engine.particles import conditions_probability
from radioeff.engine.signals import EngineSignals
from radioeff.errors import InputError
from radioeff.model.conditions import Primary
from radioeff.model.detector import Detector
from radioeff.model.geometry import Showers
from radioeff.model.particles import Host, HostStations
from radioeff.model.signals import AntennaSignals
from radioeff.numeric_types import Bools, Floats, Ints, Numbers
from radioeff.workflow.resolved import Workflow

# A shower that is too weak to hit any antenna has a reach of 0. Cores drawn within this reach then all give 0.
LEAST_REACH_M = 1.0
_REACH_MARGIN = 1.1  # for the azimuths between those that are tried
_FAR_M = 1e7
_WIDTH_PER_REACH = 0.15  # the width of the density around an antenna; it affects only the noise
_WIDTH_WITH_NO_REACH_M = 300.0
_WIDTH_PER_RADIUS, _LEAST_HOST_WIDTH_M = 0.5, 20.0  # the same around a station of the host
_TRIED_DISTANCES_M = np.geomspace(10.0, 1e4, 16)
_PLACES_ACROSS_AREA = 12
_SHARE_OF_WIDER_ARRAY = 0.25  # of the cores
_ROUNDING_M = 1e-6
_SIGNALS_PER_BATCH = 2**17  # bounds the memory
# SciPy reads its direction numbers when the first sequence is made. In older versions, other threads that make one
# meanwhile get an empty table.
_MAKING_A_SEQUENCE = threading.Lock()


class Neighbourhood(NamedTuple):
    """A density of cores: 1 / (1 + (d / width)²) at a distance d from the nearest place, and 0 beyond the reach."""

    places_m: Floats  # rows of east, north and up
    width_m: Numbers
    reach_m: Numbers = _FAR_M


class WeightedCores(NamedTuple):
    position_m: Floats  # rows of east and north, after any axis over directions
    area_km2: Floats  # the area that each stands for, measured across the axis, so that it includes cos θ


class WeightedShowers(NamedTuple):
    """A table of showers whose hits are yet to be drawn. All its columns broadcast against each other."""

    showers: Showers  # the true ones
    ln_factor: Floats  # of the factor on the field that a shower's antennas share
    weight: Floats  # with the probability that the shower meets the detector's conditions in it

    def signals(self, engine: Engine, ring: PreparedRing | None = None) -> EngineSignals:
        return EngineSignals.of(engine, self.showers, self.ln_factor[..., None], ring)

    def in_batches(self, detector: Detector) -> Iterator[tuple[Ints, "WeightedShowers"]]:
        """Yield the rows of a 1-D table at one zenith angle, with their indices, in batches that are fast to compute.

        A batch has one Xmax, so that the path through the air is computed once. A footprint's tables are slow to make
        for each Xmax and azimuth, so the showers should have only a few values of these.
        """
        lg_energy, xmax, zenith, azimuth, east_m, north_m = map(np.asarray, self.showers.flattened())
        size, by_azimuth = max(_SIGNALS_PER_BATCH // len(detector.station), 1), np.argsort(azimuth, kind="stable")
        for depth in np.unique(xmax):
            members = by_azimuth[xmax[by_azimuth] == depth]
            for rows in np.split(members, range(size, len(members), size)):
                showers = Showers(lg_energy[rows], depth, zenith[0], azimuth[rows], east_m[rows], north_m[rows])
                yield rows, WeightedShowers(showers, self.ln_factor[rows], self.weight[rows])


def sobol_sequence(rng: np.random.Generator, dimensions: int = 2) -> Callable[[int], Floats]:
    """Return a function that gives the next points of a scrambled Sobol sequence, as rows of coordinates.

    Ask it for a power of 2, since so many points fill the unit square evenly.
    """
    with _MAKING_A_SEQUENCE:
        from scipy.stats import qmc  # slow to import, and most commands draw no cores

        next_points: Callable[[int], Floats] = qmc.Sobol(dimensions, rng=rng).random
    return next_points


def reach_of(engine: Engine, lg_energy: Floats, xmax_g_cm2: Floats, zenith_deg: float, azimuth_deg: Floats) -> float:
    """Return the distance from the axis beyond which no antenna is hit, for showers near these azimuths."""
    reach_m = _REACH_MARGIN * float(engine.prepare_ring(lg_energy, xmax_g_cm2, zenith_deg, azimuth_deg).reach_m.max())
    if np.isinf(reach_m):
        require_finite_rate(engine, lg_energy, xmax_g_cm2, zenith_deg)
    return reach_m


def require_finite_rate(engine: Engine, lg_energy: Floats, xmax_g_cm2: Floats, zenith_deg: float) -> None:
    """Refuse an array that triggers from any distance."""
    far_m = engine.detector.antennas_m[:1, :2] + np.array([0.0, _FAR_M])
    if engine.grid(lg_energy[-1:], xmax_g_cm2, np.array([zenith_deg]), np.zeros(1), far_m).max() > 1e-15:
        raise InputError(
            "This array triggers on showers at any distance, so it has no rate. Raise detection.min_signal_uv_m."
        )


def cores_around(
    antennas_m: Floats,
    zenith_deg: float,
    azimuth_deg: Numbers,
    reach_m: Numbers,
    points: Floats,
    host: Neighbourhood | None = None,
) -> WeightedCores:
    """Map points of the unit square to cores, which are denser near antennas, where a trigger is likelier.

    `reach_m` counts from the axis, and may be zero or infinite. The two coordinates are drawn separately in the shower
    plane, and the cores are then projected onto the ground. With several azimuths, the reach, the points and the result
    have a first axis over them.

    With a `host`, some of the cores lie around that, since either array may reach much farther than the other. The
    narrower array gets most of them, since both trigger only there.
    """
    reach_m = np.maximum(reach_m, LEAST_REACH_M)[..., None]
    width_m = np.where(np.isfinite(reach_m), _WIDTH_PER_REACH * reach_m, _WIDTH_WITH_NO_REACH_M)
    zenith, azimuth = math.radians(zenith_deg), np.radians(azimuth_deg)[..., None]
    cos, sin = np.cos(azimuth), np.sin(azimuth)

    def seen_along_axis(near: Neighbourhood) -> _Plane:
        east_m, north_m, up_m = near.places_m.T
        along_m = (east_m * cos + north_m * sin) * math.cos(zenith) - up_m * math.sin(zenith)
        return _Plane(*(_Line(near._replace(places_m=one)) for one in (along_m, north_m * cos - east_m * sin)))

    plane = seen_along_axis(Neighbourhood(antennas_m, width_m, reach_m))
    if host:
        in_plane_m, per_m2 = _draw_from_both(plane, seen_along_axis(host), points)
    else:
        in_plane_m = plane.draw_m(points)
        per_m2 = plane.density_per_m2(in_plane_m)
    along_m, across_m = in_plane_m[0] / math.cos(zenith), in_plane_m[1]
    position_m = np.stack([along_m * cos - across_m * sin, along_m * sin + across_m * cos], axis=-1)
    return WeightedCores(position_m, 1e-6 / per_m2 / points.shape[-2])


def host_of(detector: Detector) -> Host | None:
    return next((condition for condition in detector.conditions if isinstance(condition, Host)), None)


def host_neighbourhood(
    workflow: Workflow, lg_energy: Floats, xmax_g_cm2: Floats, zenith_deg: float
) -> Neighbourhood | None:
    """Return where the cores of these showers trigger the host, if there is one. It affects only the noise.

    Stations get the radius of a disc with their effective area. A published efficiency holds in the fiducial area.
    """
    host = host_of(workflow.detector)
    if isinstance(host, HostStations):
        showers = Showers(lg_energy[:, None, None], xmax_g_cm2[:, None], zenith_deg, 0.0)
        hit = host.hit_probability(showers, _TRIED_DISTANCES_M, 1.0)
        radius_m = np.sqrt(np.trapezoid(hit, _TRIED_DISTANCES_M**2)).mean()
        return Neighbourhood(host.position_m, max(_WIDTH_PER_RADIUS * radius_m, _LEAST_HOST_WIDTH_M))
    if host is None:
        return None
    low_m, high_m = np.quantile(workflow.fiducial.outline_m(), [0, 1], axis=0)
    east_m, north_m = np.meshgrid(*np.linspace(low_m, high_m, _PLACES_ACROSS_AREA).T)
    places_m = np.column_stack([east_m.ravel(), north_m.ravel(), np.zeros(east_m.size)])
    return Neighbourhood(places_m, max(high_m - low_m) / (2 * _PLACES_ACROSS_AREA))


class _Line:
    """The density of a `Neighbourhood` whose places lie on a line. Any first axis runs over separate lines.

    The density's integral is an arctangent, so inverse transform sampling takes a tangent.
    """

    def __init__(self, near: Neighbourhood) -> None:
        self._places_m, self._width_m, self._reach_m = np.sort(near.places_m), near.width_m, near.reach_m
        half_gaps_m = np.diff(self._places_m, prepend=-np.inf, append=np.inf) / 2
        angles = np.arctan(np.minimum(half_gaps_m, near.reach_m) / near.width_m)
        self._ends = np.cumsum(angles[..., :-1] + angles[..., 1:], axis=-1)
        self._centres = self._ends - angles[..., 1:]
        self.length_m = self._width_m * self._ends[..., -1:]  # the inverse of the greatest density

    def draw_m(self, shares: Floats) -> Floats:
        """Map numbers between 0 and 1 to positions on the line."""
        wanted = shares * self._ends[..., -1:]
        nearest = _intervals(self._ends[..., :-1], wanted)
        offset = np.tan(wanted - np.take_along_axis(self._centres, nearest, -1))
        return np.asarray(np.take_along_axis(self._places_m, nearest, -1) + self._width_m * offset)

    def density_per_m(self, position_m: Floats) -> Floats:
        nearest = _intervals((self._places_m[..., 1:] + self._places_m[..., :-1]) / 2, position_m)
        distance_m = abs(position_m - np.take_along_axis(self._places_m, nearest, -1))
        in_reach = distance_m <= self._reach_m + _ROUNDING_M
        return np.asarray(in_reach / (self.length_m * (1 + (distance_m / self._width_m) ** 2)))


class _Plane(NamedTuple):
    """A density in the shower plane: the product of those on two lines."""

    along: _Line
    across: _Line

    @property
    def area_m2(self) -> Floats:
        return np.asarray(self.along.length_m * self.across.length_m)

    def draw_m(self, points: Floats) -> Floats:
        """Map points of the unit square to positions, with a first axis over the two lines."""
        return np.array([self.along.draw_m(points[..., 0]), self.across.draw_m(points[..., 1])])

    def density_per_m2(self, position_m: Floats) -> Floats:
        return self.along.density_per_m(position_m[0]) * self.across.density_per_m(position_m[1])


def _draw_from_both(first: _Plane, second: _Plane, points: Floats) -> tuple[Floats, Floats]:
    """Return positions from a mixture of two densities, and the mixture's there. Each maps a strip of the square."""
    share = np.where(first.area_m2 > second.area_m2, _SHARE_OF_WIDER_ARRAY, 1 - _SHARE_OF_WIDER_ARRAY)
    is_first, x = points[..., 0] < share, points[..., 0]
    points = np.stack([np.where(is_first, x / share, (x - share) / (1 - share)), points[..., 1]], axis=-1)
    position_m = np.where(is_first, first.draw_m(points), second.draw_m(points))
    return position_m, share * first.density_per_m2(position_m) + (1 - share) * second.density_per_m2(position_m)


def _intervals(borders: Floats, values: Floats) -> Ints:
    """Return how many of the ascending borders lie below each value, for each line of any first axis."""
    found = np.empty(values.shape, int)
    for line in np.ndindex(values.shape[:-1]):
        found[line] = borders[line].searchsorted(values[line])
    return found


def pick(chances: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Pick `count` indices in proportion to their chances. Return them, and weights of 1 / (count × probability).

    The picks are evenly spaced in the cumulative chance, from one random start (systematic sampling). So they are
    stratified over whatever the indices are ordered by. There are none if all chances are 0.
    """
    cumulative = np.cumsum(chances)
    if cumulative[-1] <= 0:
        return np.zeros(0, int), np.zeros(0)
    picked = np.searchsorted(cumulative, (np.arange(count) + 1 - rng.random()) / count * cumulative[-1])
    return picked, cumulative[-1] / chances[picked] / count


def pick_cores(area_km2: Floats, preference: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Pick cores in proportion to area × preference. Return their indices, and the areas that they now stand for.

    The picks are stratified over the preference, since cores that are alike in it are alike in what becomes of them.
    """
    order = np.argsort(preference)
    picked, weight = pick((area_km2 * preference)[order], count, rng)
    return order[picked], area_km2[order[picked]] * weight


def draw_primaries(weights: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Draw each shower's primary, in proportion to the sizes of the weights, which are primary × shower.

    Return the primaries' indices, and the signs of their weights. Those of some values of Xmax are negative.
    """
    showers, cumulative = np.arange(weights.shape[1]), np.cumsum(abs(weights), axis=0)
    primary = np.sum(cumulative < rng.random(len(showers)) * cumulative[-1], axis=0)
    return primary, np.sign(weights[primary, showers])


def draw_showers(
    detector: Detector, showers: Showers, weight: Floats, rng: np.random.Generator, primaries: Primary | None = None
) -> WeightedShowers:
    """Return the showers, one for each weight, with a random shower factor each.

    They are of the detector's own primary. If that is a proton, `primaries` can give each shower another.
    """
    ln_factor = rng.normal(0.0, detector.response.shower_spread, weight.shape)
    if primaries:
        ln_factor += np.log(primaries.field_factor)
        detector = replace(detector, mass_number=primaries.mass_number)
    return WeightedShowers(showers, ln_factor, weight * conditions_probability(detector, showers))


def draw_hits(signals: AntennaSignals, rng: np.random.Generator, layouts: int = 1) -> Bools:
    """Return which antennas are hit, as shower × antenna.

    The antennas may be several layouts of one size, one after the other. These then get the same random numbers.
    """
    p = signals.hit_probabilities()
    by_layout = p.reshape(*p.shape[:-1], layouts, -1)
    return (rng.random(by_layout[..., :1, :].shape, np.float32) < by_layout).reshape(p.shape)
