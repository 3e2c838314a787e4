"""The emission model's signals for single showers, each by its own integral along the axis and without tables.

`emission_tables.py` defines c, which scales an early or late antenna's distance from the axis.
"""

from collections.abc import Iterator

import numpy as np

from radioeff.engine.footprints.emission_heights import PolarisedSpectra, channel_heights_uv_m, field_peaks_uv_m
from radioeff.engine.footprints.emission_integral import Points, sources_of, spectra_in_fields
from radioeff.engine.footprints.emission_tables import MOST_C, cherenkov_angle
from radioeff.engine.simd.lanes import LANES
from radioeff.model.axis import axis_of
from radioeff.model.detector import Detector
from radioeff.model.footprints.emission import (
    REFERENCE_FIELD_UT,
    SEGMENTS,
    EmissionFootprint,
    Spectra,
    energy_factor,
    polarisation,
)
from radioeff.model.footprints.view import view_from
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats, Ints

_SIGNALS_PER_BLOCK = 2**15
_MIN_XMAX_DISTANCE_M = 3000.0  # keeps the order of antennas sensible if Xmax is near or below the ground
_RING_MARGIN_M = 50.0  # added to the Cherenkov radius, which vanishes for such showers
_OUTSIDE_RING = 1.5  # Cherenkov radii, beyond which the signal is taken to fall outwards


class ShowerIntegrals:
    """The integrals for a block of showers, whose parameters are 1-D arrays, at the antennas of a detector."""

    def __init__(self, footprint: EmissionFootprint, detector: Detector, showers: Showers) -> None:
        self._footprint, self._detector = footprint, detector
        self._view = view = view_from(detector.antennas_m, showers, detector.site)
        axis = axis_of(detector.site, view.zenith_deg[:, 0], view.xmax_g_cm2[:, 0], SEGMENTS)
        currents = footprint.currents(axis, view.xmax_g_cm2[:, 0], view.transverse_field_ut[:, 0])
        self._sources = sources_of(footprint, axis, currents)
        self._energy = energy_factor(view.lg_energy)  # shower × 1

    def field_and_signals_uv_m(self) -> tuple[Floats, Floats]:
        """Return the field's peak at every antenna as shower × antenna, and `signals_uv_m` from the same spectra."""
        showers, antennas = np.arange(len(self._energy))[:, None], np.arange(len(self._detector.station))
        spectra = self._spectra(showers, antennas)
        peaks_uv_m = field_peaks_uv_m(self._pulses(spectra, showers, antennas), self._footprint.band_mhz)
        return peaks_uv_m[..., 0] * self._energy, self.signals_uv_m(spectra)

    def signals_uv_m(self, known: Spectra | None = None) -> Floats:
        """Return the signals as shower × antenna × channel. `known` may hold the spectra at all antennas.

        Each shower takes its antennas from the axis outwards, and stops when the rest are too far for a hit. Their
        signals stay 0.
        """
        detector, view, band_mhz = self._detector, self._view, self._footprint.band_mhz
        c, in_rings = self._distances_in_rings()
        order, gain = np.argsort(in_rings, axis=-1), np.ones(len(c))
        if receiver := detector.receiver:
            response = receiver.response_in_shower_plane(detector.site, view.zenith_deg[:, 0], view.azimuth_deg[:, 0])
            response = response.astype(np.complex64)
            gain = np.linalg.norm(response, axis=2).max(axis=(1, 2))
        signals = np.zeros((*order.shape, detector.channels))
        unfinished, start = np.arange(len(order)), 0
        while len(unfinished) and start < order.shape[1]:
            count = LANES * max(start // (4 * LANES), 1) if detector.weakest_uv_m else _SIGNALS_PER_BLOCK
            antennas = order[unfinished, start : start + count]
            picked, last = (unfinished[:, None], antennas), (unfinished, antennas[:, -1])
            start += antennas.shape[1]
            spectra = Spectra(*(part[picked] for part in known)) if known else self._spectra(*picked)
            pulses = self._pulses(spectra, *picked)
            if receiver:
                signals[picked] = channel_heights_uv_m(pulses, response[unfinished], band_mhz, receiver.height_power)
            else:
                signals[picked] = field_peaks_uv_m(pulses, band_mhz)

            # Outside the ring, no antenna farther out gets more than twice the sum of the last one's amplitudes.
            strength = view.transverse_field_ut[unfinished] / REFERENCE_FIELD_UT
            amplitude = np.mean(strength * abs(spectra.geomagnetic[:, -1]) + abs(spectra.excess[:, -1]), axis=-1)
            bound_uv_m = 2 * c[last] * 2 * np.ptp(band_mhz) * amplitude * (gain * self._energy[:, 0])[unfinished]
            unfinished = unfinished[(in_rings[last] < _OUTSIDE_RING) | (bound_uv_m >= detector.weakest_uv_m)]
        return np.asarray(signals * self._energy[..., None])

    def _distances_in_rings(self) -> tuple[Floats, Floats]:
        """Return c, and the distance from the axis in Cherenkov radii, both as shower × antenna."""
        view = self._view
        to_xmax_m = np.maximum(view.xmax_distance_m, _MIN_XMAX_DISTANCE_M)
        c = np.clip(1 - view.along_axis_m / to_xmax_m, 0.5, MOST_C)
        ring_m = to_xmax_m * cherenkov_angle(self._footprint, self._detector.site, view.zenith_deg, to_xmax_m)
        return c, view.axis_distance_m / c / (ring_m + _RING_MARGIN_M)

    def _spectra(self, showers: Ints, antennas: Ints) -> Spectra:
        """Return the spectra at 1 EeV, for a column of showers' indices and rows of antennas' indices."""
        view, picked = self._view, (showers, antennas)
        points = Points(view.axis_distance_m[picked], view.along_axis_m[picked], view.height_m[antennas])
        in_fields = spectra_in_fields(self._footprint, self._detector.site, self._sources, showers[:, 0], points)
        return Spectra(*(part[:, 0] for part in in_fields))

    def _pulses(self, spectra: Spectra, showers: Ints, antennas: Ints) -> PolarisedSpectra:
        """Add the polarisation to the result of `_spectra`."""
        view, picked = self._view, (showers, antennas)
        field_ut = view.transverse_field_ut[showers, 0]
        return PolarisedSpectra(spectra, polarisation(field_ut, view.vxb_m[picked], view.vxvxb_m[picked]))


def integrals_in_blocks(
    footprint: EmissionFootprint, detector: Detector, showers: Showers
) -> Iterator[ShowerIntegrals]:
    """Yield the integrals for the flattened showers, in blocks that bound the memory."""
    columns = [np.broadcast_to(np.asarray(values, float), showers.shape).ravel() for values in showers]
    size = max(_SIGNALS_PER_BLOCK // max(len(detector.station), 64), 1)
    for first in range(0, len(columns[0]), size):
        yield ShowerIntegrals(footprint, detector, Showers(*(values[first : first + size] for values in columns)))
