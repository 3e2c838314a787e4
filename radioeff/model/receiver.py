"""An antenna together with its frequency band, its noise and its trigger threshold.

A channel is one output of the antenna, such as one arm of a crossed dipole.

Voltages are given as equivalent fields in µV/m. Each channel is scaled so that its noise equals that of the first
channel, so one threshold serves them all. v is the shower's direction of travel, and B the geomagnetic field.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from radioeff.model.antenna import Antenna, sky_axes
from radioeff.model.galactic_sky import SkyView
from radioeff.model.geometry import Site, shower_plane
from radioeff.model.noise import MeasuredCurve, NoiseCurve, crossing_rate_hz, sky_brightness, snr_for_rate
from radioeff.model.pulse import envelope_of, envelope_peak, frequencies_mhz, ideal_envelope, trigger_height
from radioeff.numeric_types import Complexes, Floats, Numbers


@dataclass(frozen=True, eq=False)
class Receiver:
    """An antenna whose channels each fire when their envelope passes `snr` times the RMS of their noise.

    With a `measured` curve, they fire with its probability instead, and `snr` is its half point.
    """

    antenna: Antenna
    band_mhz: tuple[float, float]
    noise_uv_m: Floats  # each channel's RMS, as an equivalent field
    noise_spread_mhz: Floats  # each channel's standard deviation of frequency, weighted by noise power
    snr: float
    measured: MeasuredCurve | None = None

    @classmethod
    def of(
        cls,
        antenna: Antenna,
        band_mhz: tuple[float, float],
        *,
        noise_uv_m: float | None,
        receiver_k: float,
        snr: float | None,
        noise_rate_hz: float | None,
        curve: Sequence[tuple[float, float]] | None = None,
        sky_power: Floats | None = None,
    ) -> Self:
        """Build a receiver, and work out its noise and its threshold.

        If `noise_uv_m` is given, the noise is white with that RMS. Otherwise it comes from the sky above the horizon,
        with the temperature `receiver_k` added. The threshold is `snr` if that is given. Otherwise it is set so that
        noise alone fires the antenna at `noise_rate_hz`. A `curve` of (snr, probability) points takes the place of
        both. A workflow always gives one of the three.

        `sky_power`, in (µV/m)² per MHz as channel × frequency, replaces the sky of the galactic poles and `receiver_k`.
        """
        frequency = frequencies_mhz(band_mhz)
        power = sky_power
        if power is None:
            power = SkyView.of(antenna, frequency).power_from(sky_brightness(frequency, receiver_k))
        if noise_uv_m is not None:
            power = np.full_like(power, noise_uv_m**2 / (band_mhz[1] - band_mhz[0]))
        share = power / power.sum(axis=-1, keepdims=True)
        spread_mhz = np.sqrt(share @ frequency**2 - (share @ frequency) ** 2)
        rms_uv_m = np.sqrt(power.mean(axis=-1) * (band_mhz[1] - band_mhz[0]))
        if curve:
            measured = MeasuredCurve(float(rms_uv_m[0]), tuple(curve))
            return cls(antenna, band_mhz, rms_uv_m, spread_mhz, measured.snr, measured)
        threshold = snr or snr_for_rate(noise_rate_hz or 1.0, spread_mhz)
        return cls(antenna, band_mhz, rms_uv_m, spread_mhz, threshold)

    @property
    def channels(self) -> int:
        return len(self.noise_uv_m)

    @property
    def curve(self) -> NoiseCurve | MeasuredCurve:
        """Return one channel's detection probability as a function of its signal."""
        return self.measured or NoiseCurve(float(self.noise_uv_m[0]), self.snr)

    @property
    def height_power(self) -> int | None:
        """Return the exponent for `pulse.trigger_height`, or None if a measured curve takes the pulse's peak."""
        return self.curve.power if isinstance(self.curve, NoiseCurve) else None

    @property
    def noise_rate_hz(self) -> float | None:
        """Return how often noise alone fires the antenna, in any channel. A measured curve does not tell that."""
        return None if self.measured else crossing_rate_hz(self.snr, self.noise_spread_mhz)

    def response(self, zenith_deg: Numbers, azimuth_deg: Numbers, frequency_mhz: Floats) -> Complexes:
        """Return the scaled voltage per unit field, as direction × channel × (east, north, up) × frequency."""
        zenith, azimuth = (np.ravel(angles) for angles in np.broadcast_arrays(zenith_deg, azimuth_deg))
        length = self.antenna.effective_length(zenith, azimuth, frequency_mhz)
        length = length * (self.noise_uv_m[0] / self.noise_uv_m)[:, None, None]
        return np.asarray(np.einsum("dcpf,dpi->dcif", length, sky_axes(zenith, azimuth)))

    def response_in_shower_plane(self, site: Site, zenith_deg: Numbers, azimuth_deg: Numbers) -> Complexes:
        """Return the response with the axes direction × channel × (v×B, v×v×B) × frequency.

        Every wave is taken to arrive along the shower's axis.
        """
        plane = shower_plane(zenith_deg, azimuth_deg, site.field_ut)
        axes = np.stack([plane.vxb, plane.vxvxb], axis=-2).reshape(-1, 2, 3)
        response = self.response(zenith_deg, azimuth_deg, frequencies_mhz(self.band_mhz))
        return np.asarray(np.einsum("dcif,dpi->dcpf", response, axes))

    def heights_uv_m(self, field: Complexes, response: Complexes) -> Floats:
        """Return the pulse heights that are compared with the threshold, with the axes … × channel.

        `field` is a spectrum with the axes … × (v×B, v×v×B) × frequency. `response` comes from
        `response_in_shower_plane`.
        """
        voltage = np.sum(response * field[..., None, :, :], axis=-2)
        if self.height_power is None:
            return envelope_peak(voltage[..., None, :], self.band_mhz)
        return trigger_height(envelope_of(voltage, self.band_mhz), ideal_envelope(self.band_mhz), self.height_power)

    def threshold_field_uv_m(self, site: Site, zenith_deg: Numbers, azimuth_deg: Numbers) -> Floats:
        """Return the peak field at which the most sensitive channel reaches the threshold, for each direction.

        The pulse is polarised along v×B and has a flat spectrum.
        """
        unit_pulse = np.array([[1.0 + 0j], [0.0]]) / (2 * (self.band_mhz[1] - self.band_mhz[0]))
        gain = self.heights_uv_m(unit_pulse, self.response_in_shower_plane(site, zenith_deg, azimuth_deg)).max(axis=-1)
        return np.asarray(self.snr * self.noise_uv_m[0] / np.maximum(gain, 1e-9)).reshape(
            np.broadcast(zenith_deg, azimuth_deg).shape
        )
