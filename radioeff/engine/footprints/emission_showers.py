"""The emission model's signals for single showers, each by its own integral along the axis and without tables."""

import numpy as np

from radioeff.engine.footprints.emission_heights import Pulses, channel_heights_uv_m, field_peaks_uv_m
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
from radioeff.numeric_types import Floats

_SIGNALS_PER_BLOCK = 2**15
_MIN_XMAX_DISTANCE_M = 3000.0  # keeps the order of antennas sensible if Xmax is near or below the ground
_RING_MARGIN_M = 50.0  # added to the Cherenkov radius, which vanishes for such showers
_OUTSIDE_RING = 1.5  # Cherenkov radii, beyond which the signal is taken to fall outwards


def integrated_signals_uv_m(footprint: EmissionFootprint, detector: Detector, showers: Showers) -> Floats:
    """Return the signals as shower × antenna × channel."""
    columns = [np.broadcast_to(np.asarray(values, float), showers.shape).ravel() for values in showers]
    size = max(_SIGNALS_PER_BLOCK // max(len(detector.station), 64), 1)
    blocks = (Showers(*(values[i : i + size] for values in columns)) for i in range(0, len(columns[0]), size))
    return np.concatenate([_integrated(footprint, detector, block) for block in blocks])


def _integrated(footprint: EmissionFootprint, detector: Detector, showers: Showers) -> Floats:
    """Return the signals of a block of showers, without tables.

    Each shower takes its antennas from the axis outwards, and stops when the rest are too far for a hit. Their
    signals stay 0.
    """
    site = detector.site
    view = view_from(detector.antennas_m, showers, site)
    zenith, xmax, field_ut = view.zenith_deg[:, 0], view.xmax_g_cm2[:, 0], view.transverse_field_ut[:, 0]
    axis = axis_of(site, zenith, xmax, SEGMENTS)
    sources, energy = sources_of(axis, footprint.currents(axis, xmax, field_ut)), energy_factor(view.lg_energy)
    to_xmax_m = np.maximum(view.xmax_distance_m, _MIN_XMAX_DISTANCE_M)
    c = np.clip(1 - view.along_axis_m / to_xmax_m, 0.5, MOST_C)
    in_rings = (
        view.axis_distance_m
        / c
        / (to_xmax_m * cherenkov_angle(footprint, site, view.zenith_deg, to_xmax_m) + _RING_MARGIN_M)
    )
    order = np.argsort(in_rings, axis=-1)
    response, gain = None, np.ones(len(order))
    if detector.receiver:
        response = detector.receiver.response_in_shower_plane(site, zenith, showers.azimuth_deg).astype(np.complex64)
        gain = np.linalg.norm(response, axis=2).max(axis=(1, 2))
    signals = np.zeros((*order.shape, detector.channels))
    unfinished, start = np.arange(len(order)), 0
    while len(unfinished) and start < order.shape[1]:
        count = LANES * max(start // (4 * LANES), 1) if detector.weakest_uv_m else _SIGNALS_PER_BLOCK
        antennas = order[unfinished, start : start + count]
        picked = (unfinished[:, None], antennas)
        start += antennas.shape[1]
        points = Points(view.axis_distance_m[picked], view.along_axis_m[picked], view.height_m[antennas])
        spectra = Spectra(*(part[:, 0] for part in spectra_in_fields(footprint, site, sources, unfinished, points)))
        pulses = Pulses(spectra, polarisation(field_ut[unfinished, None], view.vxb_m[picked], view.vxvxb_m[picked]))
        if detector.receiver and response is not None:
            signals[picked] = channel_heights_uv_m(
                pulses, response[unfinished], footprint.band_mhz, detector.receiver.height_power
            )
        else:
            signals[picked] = field_peaks_uv_m(pulses, footprint.band_mhz)

        # Outside the ring, no antenna farther out gets more than twice the sum of the last one's amplitudes.
        last, strength = (unfinished, antennas[:, -1]), field_ut[unfinished, None] / REFERENCE_FIELD_UT
        amplitude = np.mean(strength * abs(spectra.geomagnetic[:, -1]) + abs(spectra.excess[:, -1]), axis=-1)
        bound_uv_m = 2 * c[last] * 2 * np.ptp(footprint.band_mhz) * amplitude * (gain * energy[:, 0])[unfinished]
        unfinished = unfinished[(in_rings[last] < _OUTSIDE_RING) | (bound_uv_m >= detector.weakest_uv_m)]
    return np.asarray(signals * energy[..., None])
