"""Band-passed traces of the electric field, and their Hilbert envelopes.

A trace's analytic signal is the complex signal with only its positive frequencies, doubled. Its real part is the
trace, and its modulus is the Hilbert envelope.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from radioeff.errors import InputError
from radioeff.formats.simulations.coreas import Trace
from radioeff.numeric_types import Complexes, Floats

Analytic = NDArray[np.complex128]  # sample × component; the real part is the band-passed trace
# Behind an antenna, the signal window reaches this many inverse bandwidths to each side, to hold the ground's echo.
WIDTHS_THROUGH_AN_ANTENNA = 5
_PADDED_NS = 4096.0  # the least length of a trace after padding with zeros


@dataclass(frozen=True)
class Band:
    """A rectangular pass band."""

    low_mhz: float
    high_mhz: float

    def __post_init__(self) -> None:
        if not 0 < self.low_mhz <= self.high_mhz - 5 <= 5000:
            raise InputError(f"The band {self.low_mhz:g} to {self.high_mhz:g} must be in MHz, and at least 5 MHz wide.")

    @property
    def step_ns(self) -> float:
        """Return a sampling step that is fine enough to find an envelope's peak within 0.1 %."""
        return 1e3 / max(20 * (self.high_mhz - self.low_mhz), 2.5 * self.high_mhz)

    def analytic(
        self, trace: Trace, *, pad: bool = True, through: Callable[[Floats], Complexes] | None = None
    ) -> Analytic:
        """Return the analytic signal of a trace within the band, resampled at `step_ns`.

        Padding keeps a pulse's ringing from wrapping round. `through` gives an antenna's response at some
        frequencies, as channel × field component × frequency; the result then has its channels.
        """
        if trace.step_ns * self.high_mhz > 500.0:  # the Nyquist limit: half a period per sample, in ns × MHz
            raise InputError(f"A trace sampled every {trace.step_ns:g} ns holds nothing at {self.high_mhz:g} MHz.")
        count = len(trace.field_uv_m)
        count = max(round(_PADDED_NS / trace.step_ns), 2 * count) if pad else count
        frequency_mhz = np.fft.rfftfreq(count, trace.step_ns) * 1e3
        inside = np.flatnonzero((frequency_mhz >= self.low_mhz) & (frequency_mhz <= self.high_mhz))
        passed = np.fft.rfft(trace.field_uv_m, count, axis=0)[inside] * (2 / count)
        if through:  # NumPy's spectra have the other sign of the phase
            passed = np.einsum("cif,fi->fc", through(frequency_mhz[inside]).conj(), passed)
        spectrum = np.zeros((round(count * trace.step_ns / self.step_ns), passed.shape[1]), complex)
        spectrum[inside] = passed
        return np.fft.ifft(spectrum, axis=0, norm="forward")


def envelope_uv_m(analytic: Analytic) -> Floats:
    """Return the Hilbert envelope of the field vector, whose components are the last axis."""
    return np.asarray(np.sqrt(np.sum(analytic.real**2 + analytic.imag**2, axis=-1)))


def around_peak(analytic: Analytic, band: Band, widths: int = 1) -> Analytic:
    """Return the signal window: `widths` inverse bandwidths (20 ns each for 30–80 MHz) on each side of the peak."""
    half = math.ceil(widths * 1e3 / (band.high_mhz - band.low_mhz) / band.step_ns)
    return analytic.take(envelope_uv_m(analytic).argmax() + np.arange(-half, half + 1), axis=0, mode="wrap")
