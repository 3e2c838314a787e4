"""A rate as an integral of triggering areas over zenith angle and energy, with its numerical error.

    aperture(E) = 2π ∫ area(E, θ) sin θ dθ,      events = ∫ aperture(E) J(E) dE

The area is measured across the shower axis, so the usual factor cos θ is in it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radioeff.cosmic_rays.xmax_curve import error_from_curves
from radioeff.numeric_types import Bools, Floats, Ints
from radioeff.rates.problem import Quadrature, RateProblem
from radioeff.rates.zenith_ring import REPLICAS, Ring, RingSums, work_of

SIGMAS = 2.0  # a stated error holds so many standard errors of the sampling
FAINT = 0.01  # an aperture below this share of the largest is held only to the absolute error of that share
# A node is sampled further if its zenith angle gives this share of the average variance for its cost, and its energy
# this share of the noisiest energy's noise.
_NOISY_ZENITH, _NOISY_ENERGY = 0.5, 0.05


class Estimate(NamedTuple):
    """An integral, with its errors from the sampling and from the step in zenith angle."""

    value: Floats
    from_sampling: Floats
    from_zeniths: Floats

    @property
    def error(self) -> Floats:
        return self.from_sampling + self.from_zeniths


@dataclass(frozen=True, eq=False)
class Rate:
    """The sampled areas, and the integrals that follow from them."""

    problem: RateProblem
    zeniths: Quadrature
    sums: RingSums  # with an axis over the zenith nodes before the replicas
    rings: tuple[Ring, ...] = ()  # the work that gave the sums, in its order
    parts: tuple[RingSums, ...] = ()  # with a host: each array `ALONE`, and then both for each of the `host_shifts`
    # The same areas at all of the problem's `sampled_lg_energy`. They serve interpolation, and no integral.
    with_margins: "Rate | None" = None

    @cached_property
    def ring_sr(self) -> Floats:
        """The solid angle per degree of zenith angle, at each node."""
        return np.asarray(2 * np.pi * np.sin(np.radians(self.zeniths.nodes)) * np.pi / 180)

    def integral(self, areas_km2: Floats, over_energy: Floats, zenith_bins: slice = slice(None)) -> Estimate:
        """Integrate areas (zenith × replica × energy) over the sky, once for each row of weights over energy.

        Replicas and zenith angles are sampled independently, so their variances add.
        """
        values = self.ring_sr[:, None, None] * (areas_km2 @ over_energy.T)
        weights, error_weights = (
            by_bin[zenith_bins].sum(axis=0) for by_bin in (self.zeniths.weights, self.zeniths.error_weights)
        )
        means, variances = values.mean(axis=1), values.var(axis=1, ddof=1) / REPLICAS
        return Estimate(weights @ means, SIGMAS * np.sqrt(weights**2 @ variances), abs(error_weights @ means))

    def triggered(self, over_energy: Floats, zenith_bins: slice = slice(None)) -> tuple[Floats, Floats]:
        """Return the integral of the triggering area, and its error with the part from Xmax."""
        found = self.integral(self.sums.triggered, over_energy, zenith_bins)
        return found.value, found.error + self.error_from_xmax(over_energy, zenith_bins)

    def error_from_xmax(self, over_energy: Floats, zenith_bins: slice = slice(None)) -> Floats:
        """Return the error that the steps of an "auto" Xmax give that integral."""
        shifts_km2 = self.sums.shift_by_root, self.sums.shift_by_ends
        return error_from_curves(np.array([self.integral(one, over_energy, zenith_bins).value for one in shifts_km2]))

    def ratio(self, numerator: Floats, denominator: Floats, over_energy: Floats) -> tuple[Floats, Floats]:
        """Return the ratio of two integrals and its error, to first order. It is NaN where the denominator is 0."""
        total = self.integral(denominator, over_energy).value
        total = np.where(total > 0, total, np.nan)
        ratios = self.integral(numerator, over_energy).value / total
        errors = [
            self.integral(numerator - ratio * denominator, row[None]).error[0]
            for ratio, row in zip(ratios, over_energy, strict=True)
        ]
        return ratios, np.array(errors) / total

    def events_per_day(self, bins: Floats, zenith_bins: slice = slice(None)) -> tuple[Floats, Floats]:
        """Return the rate and its error for each row of `bins`, whose ones mark the energy bins to add up."""
        problem, triggered = self.problem, self.sums.triggered
        events, error = self.triggered(bins @ problem.to_events, zenith_bins)
        from_energies = self.integral(
            triggered, bins @ problem.energies.error_weights * problem.flux_per_day, zenith_bins
        )
        return np.maximum(events, 0.0), error + abs(from_energies.value)

    @cached_property
    def _relative_weights(self) -> Floats:
        """Rows of weights over energy: one for the aperture at each bin edge, and a last for the rate.

        Each is divided by its own integral, so that the errors come out as relative ones.
        """
        weights = np.vstack([self.problem.energies.on_edges, self.problem.to_events.sum(axis=0)])
        *apertures, events = self.integral(self.sums.triggered, weights).value
        sizes = np.append(np.maximum(apertures, FAINT * max(apertures)), events)
        sizes[:-1] *= not self.problem.rate_alone
        return np.asarray(weights / np.where(sizes > 0, sizes, np.inf)[:, None])

    def relative_errors(self) -> Estimate:
        """Return the relative errors of the aperture at each bin edge and, last, of the total rate."""
        return self.integral(self.sums.triggered, self._relative_weights)

    def relative_errors_by_zenith_bin(self) -> Floats:
        """Return what the steps in each zenith bin add to `relative_errors`, with a first axis over the bins."""
        means = self.ring_sr[:, None] * (self.sums.triggered.mean(axis=1) @ self._relative_weights.T)
        return np.asarray(abs(self.zeniths.error_weights @ means))

    def relative_errors_from_xmax(self) -> Floats:
        """Return what the steps of an "auto" Xmax add to `relative_errors`."""
        return self.error_from_xmax(self._relative_weights)

    def relative_error_from_energies(self) -> float:
        """Return the relative error that the step in energy gives the total rate."""
        problem = self.problem
        weights = np.array([problem.energies.weights.sum(axis=0), problem.energies.error_weights.sum(axis=0)])
        events, error = self.integral(self.sums.triggered, weights * problem.flux_per_day).value
        return float(abs(error) / events) if events > 0 else 0.0

    def noisiest(self, too_large: Bools, efforts: Ints) -> Bools:
        """Return the nodes at which more effort lowers the marked `relative_errors` most, for its cost.

        The result and the efforts so far are zenith × energy.
        """
        weights = self.zeniths.weights.sum(axis=0) * self.ring_sr
        # A variance from four replicas is noisy, so average it over the neighbouring zenith angles of equal effort.
        own = self.sums.triggered.var(axis=1)
        variances, levels = (np.pad(values, ((1, 1), (0, 0)), "edge") for values in (own, efforts))
        below, above = (np.where(levels[side] == efforts, variances[side], own) for side in (np.s_[:-2], np.s_[2:]))
        noise = weights[:, None] * np.sqrt(below + 2 * own + above) * self._relative_weights[too_large, None]
        by_zenith, by_energy = noise.sum(axis=2, keepdims=True) ** 2, noise.sum(axis=1, keepdims=True)
        in_energy = by_energy >= _NOISY_ENERGY * by_energy.max(axis=2, keepdims=True)
        costs = np.max(work_of(efforts, energies=2) * in_energy, axis=2, keepdims=True)
        in_zenith = by_zenith / costs >= _NOISY_ZENITH * (by_zenith / costs).mean(axis=1, keepdims=True)
        return np.asarray((in_zenith & in_energy).any(axis=0))
