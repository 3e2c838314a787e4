"""Reading an antenna's pattern from the output of NEC-2 (Numerical Electromagnetics Code) and compatible programs.

The simulated antenna must transmit from a single feed.
"""

import re
from pathlib import Path

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.simulations.pattern_rows import PatternRows

_FREQUENCY = re.compile(r"FREQUENCY\s*[:=]\s*([-+.\dE]+)\s*MHZ", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:E[-+]\d\d)?", re.IGNORECASE)
# The count of numbers in a row of NEC's table of feeds, and in a row of its radiation pattern.
_FEED_COLUMNS, _PATTERN_COLUMNS = 11, 11


def is_nec(content: str) -> bool:
    """Return whether this text is NEC's output."""
    return bool(
        re.search(r"NUMERICAL ELECTROMAGNETICS? CODE|ANTENNA INPUT PARAMETERS", content[:200_000], re.IGNORECASE)
    )


def read_nec(path: Path, content: str, load_ohm: float | None) -> PatternRows:
    """Return the antenna's vector effective length, up to a constant factor, for each frequency and direction.

    By reciprocity, the open-circuit effective length is proportional to far field × wavelength / feed current. A
    load of `load_ohm` forms a voltage divider with the antenna's impedance.
    """
    rows, frequency_mhz, section = [], 0.0, ""
    length_per_field = None  # the factor from far field to effective length, once this frequency's feed has been read
    for number, line in enumerate(content.upper().split("\n"), 1):
        if stated := _FREQUENCY.search(line):
            frequency_mhz, length_per_field, section = float(stated[1]), None, ""
        elif heading := re.search(r"-[ -]+ ([A-Z][A-Z ]+) [ -]+-", line):
            section = (
                "RADIATION PATTERNS" if "ANGLES" in line and section == "RADIATION PATTERNS" else heading[1].strip()
            )
        elif re.match(r"\s*[-+]?\.?\d", line):
            values = [float(text) for text in _NUMBER.findall(line)]
            if section == "ANTENNA INPUT PARAMETERS" and len(values) == _FEED_COLUMNS:
                if length_per_field is not None:
                    raise InputError(
                        f"{path}, line {number}: a second feed. Run NEC once for each channel, with one EX card."
                    )
                current_a, impedance_ohm = complex(*values[4:6]), complex(*values[6:8])
                voltage_divider = 1.0 if load_ohm is None else load_ohm / (load_ohm + impedance_ohm)
                length_per_field = voltage_divider / (current_a * frequency_mhz)
            elif section == "RADIATION PATTERNS":
                if length_per_field is None:
                    raise InputError(
                        f"{path}, line {number}: a pattern with no feed. Give NEC a voltage source (EX 0)."
                    )
                if len(values) != _PATTERN_COLUMNS:
                    raise InputError(
                        f"{path}, line {number}: this row of the pattern is cut or damaged. Run NEC again."
                    )
                # A row begins with θ and φ, and ends with the magnitude and phase of E(θ) and of E(φ).
                rows.append((frequency_mhz, *values[:2], *values[-4:], length_per_field))
    if not rows:
        raise InputError(f"{path} holds no radiation pattern. Add an RP card that covers the upper half of the sky.")
    *real, scale = np.array(rows).T
    frequency, zenith, azimuth, size_theta, phase_theta, size_phi, phase_phi = np.real(real)
    length = (
        np.column_stack([size_theta, size_phi]) * np.exp(1j * np.radians([phase_theta, phase_phi]).T) * scale[:, None]
    )
    # A negative θ lies across the zenith, where both unit vectors point the other way.
    across = zenith < 0
    return PatternRows(frequency, abs(zenith), azimuth + 180 * across, np.where(across[:, None], -length, length))
