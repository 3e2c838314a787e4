"""Warnings about showers outside the tested range of the footprint or the scintillators, or from behind the terrain.

A limit is one bound of that range, such as a largest zenith angle. Where showers are summed to a result, a warning
names the share that comes from beyond the limit. A table gets no warning if only a few rows rest on such showers, and
a row is marked if they may change it notably. Where showers are not summed, as in a grid or a list, a warning says that
there are some.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from radioeff.model.footprints.interface import Limit, below_the_ground, outside, stated_range
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Bools, Floats, Numbers
from radioeff.workflow.place import BEHIND_SLOPE, Slope
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.trigger import table_limits

NOTABLE_SHARE = 0.03  # a smaller share of a result gets no warning
MOST_DOUBTFUL = 0.25  # a table with a larger share of doubtful values is doubtful as a whole
_NOTABLE_CHANGE = 0.1  # a doubtful field that changes a row by less gives no mark; any rate is uncertain by 25 %
NEGLIGIBLE = 0.005  # nor does an error or a change matter in a row below this share of the full or largest result
_ROOT = 4  # an aperture's root is nearly straight in lg E, even where it sets in
_FINE_STEPS = 200
_MOST_LISTED = 4
# The scintillators agree with experiments within these bounds, and are off by a factor of 2 beyond (docs/trust.md).
_SCINTILLATOR_LIMITS = (
    Limit(
        "from beyond 45°",
        "The model of the scintillators may be off by a factor of 2 or more in energy for them.",
        lambda showers: outside(showers.zenith_deg, (0.0, 45.0)),
    ),
    Limit(
        "with lg E outside 16 to 20",
        "The model of the scintillators may be off by a factor of 2 in energy for them.",
        lambda showers: outside(showers.lg_energy, (16.0, 20.0)),
        2.0,
    ),
)

_SHOWERS_CHECKED_AT_ONCE = 2**14
_SPANNING_VALUES = 51


class Contributions(NamedTuple):
    """This tells how much each shower gives to a result, which is one number or a table.

    The first axes of `weights` are those of the table, and `rows` has their names and values. The result is the sum
    over the other axes. The arrays in `showers` broadcast against `weights`. Azimuth is already summed, so
    `behind_slope` tells which share of each weight comes from behind the slope of the layout. `has_marks` says
    that the table marks its doubtful rows.
    """

    name: str
    showers: Showers
    weights: Floats
    rows: Mapping[str, Floats] = {}
    behind_slope: Numbers = 0.0
    has_marks: bool = False

    def share_of(self, limit: Limit) -> Floats:
        """Return the share of each row that comes from showers beyond the limit. It is 0 for an empty row."""
        summed = tuple(range(len(self.rows), self.weights.ndim))
        whole = self.weights.sum(axis=summed)
        applies = self.behind_slope if limit.kind == BEHIND_SLOPE else limit.applies_to(self.showers)
        beyond = np.sum(self.weights * applies, axis=summed)
        return np.asarray(beyond / np.where(whole > 0, whole, np.inf))

    def is_changed_by(self, limit: Limit) -> Bools:
        """Return the rows that the showers beyond the limit may change notably. The first axis must be the energy.

        A stronger field acts as a higher energy, so the neighbouring rows tell what a wrong field would change: little,
        where those showers trigger anyway. If that is unknown, their whole share is in doubt.
        """
        lg_energy, first, rows = np.unique(self.rows["lg E"], return_index=True, return_inverse=True)
        if limit.field_doubt is None or len(lg_energy) < 2:
            return self.share_of(limit) >= NOTABLE_SHARE
        roots, summed = np.maximum(self.weights, 0.0) ** (1 / _ROOT), tuple(range(len(self.rows), self.weights.ndim))
        step = np.gradient(roots[first], lg_energy, axis=0)[rows] * math.log10(limit.field_doubt)
        changes = [np.maximum(roots + sign * step, 0.0) ** _ROOT - self.weights for sign in (-1, 1)]
        change = np.max([abs(np.sum(one * limit.applies_to(self.showers), axis=summed)) for one in changes], axis=0)
        whole = self.weights.sum(axis=summed)
        return np.asarray((change > _NOTABLE_CHANGE * whole) & (whole + change > NEGLIGIBLE * whole.max()))


def limits_of(workflow: Workflow) -> list[Limit]:
    """Return the limits of the range that the workflow's models are stated and tested for, and the slope's."""
    keys, found = workflow.settings.footprint, [Slope.of(workflow).limit, *table_limits(workflow)]
    if (particles := workflow.settings.particles) and particles.area_m2:
        found += _SCINTILLATOR_LIMITS
    if keys.lg_energy_range:
        found.append(stated_range("lg_energy", keys.lg_energy_range, lambda showers: showers.lg_energy))
    if keys.zenith_range_deg:
        found.append(stated_range("zenith", keys.zenith_range_deg, lambda showers: showers.zenith_deg))
    if not workflow.has_footprint:  # a store names a user's code, which is never run
        return [*found, below_the_ground(workflow.site)]
    return found + workflow.footprint.limits(workflow.site)


def untested_rows(limits: Iterable[Limit], result: Contributions) -> dict[str, Bools]:
    """Return each limit in words, with the rows that the showers beyond it may change notably."""
    return {f"untested showers {limit.kind}": result.is_changed_by(limit) for limit in limits}


def share_warnings(limits: Iterable[Limit], *results: Contributions) -> list[str]:
    """Return one warning for each limit whose showers give a notable share of any of the results.

    For a table with marks, that must be so in more than a few of its rows.
    """
    found = []
    for limit in limits:
        shares = [result.share_of(limit) for result in results]
        if not any(map(_is_doubtful_as_a_whole, results, shares)):
            continue
        notable = [
            _in_words(result, share)
            for result, share in zip(results, shares, strict=True)
            if (share >= NOTABLE_SHARE).any()
        ]
        found.append(f"Showers {limit.kind} give {', and '.join(notable)}. {limit.consequence}")
    return found


def _is_doubtful_as_a_whole(result: Contributions, shares: Floats) -> bool:
    """Tell whether enough rows have a notable share for a warning. Without marks, one row is enough."""
    return bool(np.mean(shares >= NOTABLE_SHARE) > (MOST_DOUBTFUL if result.has_marks else 0.0))


def _in_words(result: Contributions, shares: Floats) -> str:
    """Describe the notable shares and their rows, as in "5% to 20% of the aperture at lg_energy 17, 17.5"."""
    notable = shares >= NOTABLE_SHARE
    places = [
        f"{name} {_listed(values[np.unique(indices)])}"
        for (name, values), indices in zip(result.rows.items(), np.argwhere(notable).T, strict=True)
    ]
    return f"{span_in_words(shares[notable], '.0%')} of {result.name}" + (
        f" at {' and '.join(places)}" if places else ""
    )


def span_in_words(values: Floats, form: str) -> str:
    """Write the lowest and the highest value in this format, as "3 to 17", or one number if they look the same."""
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))


def _listed(values: Floats) -> str:
    """List a few values in full, and many by their ends and their number, since there may be a gap between them."""
    if len(values) > _MOST_LISTED:
        return f"{values[0]:g} to {values[-1]:g} ({len(values)} values)"
    return ", ".join(f"{value:g}" for value in values)


def in_fine_steps(nodes: Floats, values: Floats, ends: tuple[float, float] | None = None) -> tuple[Floats, Floats]:
    """Interpolate the last axis of `values` linearly to the middles of small, equal steps between the ends.

    A limit usually falls between two nodes, and a share would otherwise jump by a whole node's weight.
    """
    low, high = ends or (nodes[0], nodes[-1])
    edges = np.linspace(low, high, _FINE_STEPS + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    return middles, values @ np.array([np.interp(middles, nodes, unit) for unit in np.eye(len(nodes))])


def range_warnings(
    workflow: Workflow, lg_energy: Numbers, xmax_g_cm2: Numbers, zenith_deg: Numbers, opening: str = "There are showers"
) -> list[str]:
    """Return a warning for each limit that any combination of these values passes, and the footprint's warnings.

    This is for showers that are not summed to a result. For a sum, `share_warnings` also tells how much they give.
    """
    showers = Showers(np.reshape(lg_energy, (-1, 1, 1)), np.reshape(xmax_g_cm2, (-1, 1)), np.ravel(zenith_deg), np.nan)
    passed = [limit for limit in limits_of(workflow) if limit.applies_to(showers).any()]
    return [
        *(f"{opening} {limit.kind}. {limit.consequence}" for limit in passed),
        *footprint_warnings(workflow, lg_energy, xmax_g_cm2, zenith_deg),
    ]


def grid_warnings(workflow: Workflow) -> list[str]:
    """Return the warnings about the showers of the grid, for a cube or a workflow that has no result yet."""
    grid, slope = workflow.grid, Slope.of(workflow)
    found = range_warnings(workflow, grid.lg_energy, grid.xmax, grid.zenith, "The grid holds showers")
    zenith_deg = np.linspace(grid.zenith[0], grid.zenith[-1], _FINE_STEPS)[:, None]
    if (share := slope.hidden_share(zenith_deg, np.arange(0.5, 360.0))) >= NOTABLE_SHARE:
        found.append(
            f"Showers {BEHIND_SLOPE} give {share:.0%} of a fully efficient array's aperture. {slope.limit.consequence}"
        )
    return found


def one_shower_warnings(workflow: Workflow, shower: Showers) -> list[str]:
    """Return warnings if one shower comes from behind the horizon or the layout's slope, or passes another limit."""
    slope, found = Slope.of(workflow), []
    if slope.horizon and slope.horizon.hides(shower.zenith_deg, shower.azimuth_deg):
        elevation_deg = 90 - slope.horizon.zenith_deg(shower.azimuth_deg)
        found.append(
            f"This shower comes from behind site.horizon, which is {elevation_deg:.3g}° high there, so it is never "
            "detected. The signals are those without the terrain."
        )
    elif slope.limit.applies_to(shower):
        found.append(f"This shower comes {BEHIND_SLOPE}. {slope.limit.consequence}")
    opening = "This is one of the showers"
    return found + range_warnings(workflow, shower.lg_energy, shower.xmax_g_cm2, shower.zenith_deg, opening)


def validation_warnings(workflow: Workflow, showers: Showers) -> list[str]:
    """Return the warnings about the showers that the model is compared with, taken at the least Xmax among them."""
    least_xmax_g_cm2 = float(np.min(showers.xmax_g_cm2))
    return range_warnings(workflow, _spanning(showers.lg_energy), least_xmax_g_cm2, _spanning(showers.zenith_deg))


def footprint_warnings(workflow: Workflow, lg_energy: Numbers, xmax_g_cm2: Numbers, zenith_deg: Numbers) -> list[str]:
    """Return the footprint's warnings that name no share of a result.

    They concern every shower, or the footprint is so wrong that the share cannot be computed.
    """
    return [
        *workflow.footprint.warnings(workflow.site),
        *workflow.footprint.faults(workflow.site, lg_energy, xmax_g_cm2, zenith_deg, _threshold_uv_m(workflow)),
    ]


def _threshold_uv_m(workflow: Workflow) -> float:
    """Return the signal at which the detection curve has made half of its rise, searched over five decades."""
    curve = workflow.response.curve
    signals_uv_m = curve.knots_uv_m[-1] * np.geomspace(1e-5, 1.0, 200)
    p0 = curve(signals_uv_m)
    return float(signals_uv_m[np.argmax(p0 >= (p0.min() + p0.max()) / 2)])


def _spanning(values: Numbers) -> Floats:
    """Return a few of the values, from the least to the greatest, for checks that try every combination."""
    return np.unique(np.quantile(values, np.linspace(0, 1, _SPANNING_VALUES), method="nearest"))


def shower_list_warnings(workflow: Workflow, showers: Showers) -> list[str]:
    """Return a warning for each kind of doubtful or hidden shower in the list, with their number."""
    limits = limits_of(workflow)
    if horizon := workflow.settings.site.skyline:
        consequence = "They are never detected. Their signals are those without the terrain."
        limits.append(Limit("from behind site.horizon", consequence, lambda some: horizon.probability(some) == 0))
    total, counts = math.prod(showers.shape), np.zeros(len(limits), int)
    for start in range(0, total, _SHOWERS_CHECKED_AT_ONCE):
        some = showers.flattened(slice(start, start + _SHOWERS_CHECKED_AT_ONCE))
        counts += [np.broadcast_to(limit.applies_to(some), some.shape).sum() for limit in limits]
    found = [
        f"The list holds showers {limit.kind}: {count:,} of {total:,}. {limit.consequence}"
        for limit, count in zip(limits, counts, strict=True)
        if count
    ]
    ranges = map(_spanning, (showers.lg_energy, showers.xmax_g_cm2, showers.zenith_deg))
    return found + footprint_warnings(workflow, *ranges)
