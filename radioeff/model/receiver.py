"""An antenna with its band, its noise and its threshold."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from radioeff.model.antenna import Antenna, sky_axes
from radioeff.model.geometry import Site, shower_plane
from radioeff.model.noise import NoiseCurve, crossing_rate_hz, sky_brightness, snr_for_rate
from radioeff.model.pulse import envelope_of, frequencies_mhz, ideal_envelope, trigger_height
from radioeff.numeric_types import Complexes, Floats, Numbers

_VACUUM_OHM = 376.730


@dataclass(frozen=True, eq=False)
class Receiver:
    antenna: Antenna
    band_mhz: tuple[float, float]
    noise_uv_m: Floats  # each channel's RMS, as an equivalent field
    noise_spread_mhz: Floats
    snr: float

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
    ) -> Self:
        """Noise that is given is taken as white. Otherwise it is that of the upper half of the sky."""
        frequency = frequencies_mhz(band_mhz)
        power = _sky_power(antenna, frequency, receiver_k)
        if noise_uv_m is not None:
            power = np.full_like(power, noise_uv_m**2 / (band_mhz[1] - band_mhz[0]))
        share = power / power.sum(axis=-1, keepdims=True)
        spread_mhz = np.sqrt(share @ frequency**2 - (share @ frequency) ** 2)
        rms_uv_m = np.sqrt(power.mean(axis=-1) * (band_mhz[1] - band_mhz[0]))
        return cls(antenna, band_mhz, rms_uv_m, spread_mhz, snr or snr_for_rate(noise_rate_hz or 1.0, spread_mhz))

    @property
    def channels(self) -> int:
        return len(self.noise_uv_m)

    @property
    def curve(self) -> NoiseCurve:
        """For signals on the first channel's scale."""
        return NoiseCurve(float(self.noise_uv_m[0]), self.snr)

    @property
    def noise_rate_hz(self) -> float:
        """Of one antenna, in any channel."""
        return crossing_rate_hz(self.snr, self.noise_spread_mhz)

    def response(self, zenith_deg: Numbers, azimuth_deg: Numbers, frequency_mhz: Floats) -> Complexes:
        """direction × channel × (east, north, up) × frequency, scaled to give each the first one's noise."""
        zenith, azimuth = (np.ravel(angles) for angles in np.broadcast_arrays(zenith_deg, azimuth_deg))
        length = self.antenna.effective_length(zenith, azimuth, frequency_mhz)
        length = length * (self.noise_uv_m[0] / self.noise_uv_m)[:, None, None]
        return np.asarray(np.einsum("dcpf,dpi->dcif", length, sky_axes(zenith, azimuth)))

    def response_in_shower_plane(self, site: Site, zenith_deg: Numbers, azimuth_deg: Numbers) -> Complexes:
        """direction × channel × (v×B, v×v×B) × frequency. Every wave is taken to come along the axis."""
        plane = shower_plane(zenith_deg, azimuth_deg, site.field_ut)
        axes = np.stack([plane.vxb, plane.vxvxb], axis=-2).reshape(-1, 2, 3)
        response = self.response(zenith_deg, azimuth_deg, frequencies_mhz(self.band_mhz))
        return np.asarray(np.einsum("dcif,dpi->dcpf", response, axes))

    def heights_uv_m(self, field: Complexes, response: Complexes) -> Floats:
        """… × channel: what the threshold is set against, for a field of … × (v×B, v×v×B) × frequency."""
        envelope = envelope_of(np.sum(response * field[..., None, :, :], axis=-2), self.band_mhz)
        return trigger_height(envelope, ideal_envelope(self.band_mhz), self.curve.power)

    def threshold_field_uv_m(self, site: Site, zenith_deg: Numbers, azimuth_deg: Numbers) -> Floats:
        """The peak of a pulse along v×B, with a flat spectrum, that brings its best channel to the threshold."""
        unit_pulse = np.array([[1.0 + 0j], [0.0]]) / (2 * (self.band_mhz[1] - self.band_mhz[0]))
        gain = self.heights_uv_m(unit_pulse, self.response_in_shower_plane(site, zenith_deg, azimuth_deg)).max(axis=-1)
        return np.asarray(self.snr * self.noise_uv_m[0] / np.maximum(gain, 1e-9)).reshape(
            np.broadcast(zenith_deg, azimuth_deg).shape
        )


def _sky_power(antenna: Antenna, frequency_mhz: Floats, receiver_k: float) -> Floats:
    """channel × frequency, in (µV/m)² per MHz. Half of an unpolarised wave lies in each polarisation."""
    roots, weights = np.polynomial.legendre.leggauss(32)
    zenith, azimuth = np.meshgrid(np.degrees(np.arccos((roots + 1) / 2)), np.arange(0.0, 360.0, 15.0), indexing="ij")
    length = antenna.effective_length(zenith.ravel(), azimuth.ravel(), frequency_mhz)
    solid_angle = np.repeat(weights / 2 * np.radians(15.0), azimuth.shape[1])
    seen_sr = np.einsum("d,dcpf->cf", solid_angle, abs(length) ** 2) / 2
    return np.asarray(1e18 * _VACUUM_OHM * sky_brightness(frequency_mhz, receiver_k) * seen_sr)
