"""CoREAS simulations, from an HDF5 file or from a run's ASCII files, in our frame and units."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from radioeff.errors import InputError, some
from radioeff.formats.layouts.files import parse_coreas_list
from radioeff.formats.layouts.layout import MOST_LAYOUT_BYTES
from radioeff.formats.text import MEGABYTE, read_text
from radioeff.model.geometry import (
    Showers,
    Site,
    azimuth_from_corsika,
    depth_at_altitude_g_cm2,
    geomagnetic_angle_deg,
    magnetic_to_geographic,
)
from radioeff.numeric_types import Floats

UV_M_PER_STATVOLT_CM = 2.99792458e10
_HDF5_ENDINGS = (".h5", ".hdf5")
_ANGLE_TOLERANCE_DEG = 0.05


class Trace(NamedTuple):
    step_ns: float
    field_uv_m: Floats  # sample × (east, north, up)


@dataclass(frozen=True, eq=False)
class Simulation:
    shower: Showers  # its core is the origin; Xmax is NaN if the files do not say
    site: Site  # with the depth of the core's altitude in the standard atmosphere
    names: list[str]
    antennas_m: Floats
    traces: list[Trace]
    notes: list[str]


def find_simulations(path: Path) -> list[Path]:
    """Each HDF5 file, and each ASCII run as the path of its main .reas file, in or below `path`."""
    if not path.exists():
        raise InputError(f"There is no {path}. Give a folder of CoREAS simulations, or one HDF5 file.")
    found = set()
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.suffix.casefold() in _HDF5_ENDINGS:
            found.add(file)
        # Any of a run's files announces it, so that a run which lacks others is reported, not overlooked.
        elif run := re.fullmatch(r"(SIM\d+)(-[\d-]+\.reas|\.reas|\.list|_coreas)", file.name):
            found.add(file.with_name(f"{run[1]}.reas"))
    if not found:
        raise InputError(f"{path} holds no CoREAS simulation: no .h5 or .hdf5 file, and no SIM*.reas.")
    return sorted(found)


def is_simulations(path: Path) -> bool:
    return path.is_dir() or path.suffix.casefold() in (*_HDF5_ENDINGS, ".reas")


def read_simulation(path: Path) -> Simulation:
    try:
        return _read_hdf5(path) if path.suffix.casefold() in _HDF5_ENDINGS else _read_ascii(path)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path} lacks {error.args[0]}. Is it a finished CoREAS simulation?") from None
    except (OSError, ValueError, IndexError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None


def _read_hdf5(path: Path) -> Simulation:
    import h5py

    with h5py.File(path, "r") as file:
        if "CoREAS/observers" not in file:
            raise KeyError("CoREAS/observers")
        observers = [
            (name, np.array(data.attrs["position"], float) / 100, np.array(data, float))
            for name, data in file["CoREAS/observers"].items()
        ]
        steering = {key: np.ravel(value) for key, value in file["inputs"].attrs.items()} if "inputs" in file else {}
        return _assemble(path, dict(file["CoREAS"].attrs), steering, observers, None, [])


def _read_ascii(path: Path) -> Simulation:
    folder, run = path.parent, path.stem.removeprefix("SIM")
    reas: dict[str, str] = {}
    # A parallel run keeps the shower's parameters in a further file.
    for file in (path, *sorted(folder.glob(f"SIM{run}-*.reas"))[:1]):
        reas |= dict(re.findall(r"(?m)^\s*(\w+)[ \t]*=[ \t]*([^;\s]*)", read_text(file, MEGABYTE).content))
    candidates = [
        folder / name for name in (f"SIM{run}.inp", f"RUN{run}.inp", Path(reas.get("CorsikaParameterFile", "-")).name)
    ]
    steering = {}
    for file in [candidate for candidate in candidates if candidate.is_file()][:1]:
        steering = {
            words[0].upper(): words[1:]
            for words in map(str.split, read_text(file, MEGABYTE).content.split("\n"))
            if words
        }

    list_path = path.with_suffix(".list")
    names, positions_m = parse_coreas_list(list_path, read_text(list_path, MOST_LAYOUT_BYTES).content)
    files = [folder / f"SIM{run}_coreas" / f"raw_{name}.dat" for name in names]
    absent = [name for name, file in zip(names, files, strict=True) if not file.is_file()]
    observers = [(n, at_m, _load_trace(f)) for n, at_m, f in zip(names, positions_m, files, strict=True) if f.is_file()]
    if not observers and (others := sorted(file.name for file in (folder / f"SIM{run}_coreas").glob("raw_*.dat"))):
        raise InputError(
            f"SIM{run}_coreas holds {len(others)} trace file(s) ({some(others, 2)}), but {list_path} names others "
            f"({some(names, 2)}). Use the list that the shower was simulated with."
        )
    notes = [f"{len(absent)} of {len(names)} listed antennas have no trace ({some(absent, 2)})"] if absent else []
    return _assemble(path, reas, steering, observers, folder / f"DAT{run}.long", notes)


def _load_trace(path: Path) -> Floats:
    try:
        if not path.stat().st_size:
            raise ValueError("it is empty")
        return np.loadtxt(path, ndmin=2)
    except ValueError as error:
        raise InputError(f"{path} is no table of time and three fields: {str(error).partition(';')[0]}") from None


def _fitted_xmax(path: Path, zenith_deg: float) -> float:
    """The third parameter of CORSIKA's Gaisser-Hillas fit as a slant depth, if it lies within the profile."""
    with contextlib.suppress(InputError):
        content = read_text(path, 20 * MEGABYTE).content
        steps = re.search(r"IN\s+(?P<count>\d+)\s+(?P<kind>SLANT|VERTICAL)\s+STEPS OF\s+(?P<size>[\d.]+)", content)
        fit = re.search(r"PARAMETERS\s*=(.*)", content)
        if steps and fit:
            xmax = float(re.findall(r"[-+]?\d\.\d+[eE][-+]\d+", fit[1])[2])
            if 0 < xmax < int(steps["count"]) * float(steps["size"]):
                return xmax if steps["kind"] == "SLANT" else xmax / math.cos(math.radians(zenith_deg))
    return math.nan


def _assemble(
    path: Path,
    reas: Mapping[str, Any],
    steering: Mapping[str, Any],
    observers: list[tuple[str, Floats, Floats]],
    profile: Path | None,
    notes: list[str],
) -> Simulation:
    if not observers:
        raise InputError(f"{path} has no traces.")
    declination_deg = float(reas.get("RotationAngleForMagfieldDeclination") or 0.0)
    core_m = np.array([float(reas[f"CoreCoordinate{axis}"]) for axis in ("North", "West", "Vertical")]) / 100
    # The .reas holds what was simulated; the steering file, what was asked for.
    accounts = [*_from_reas(reas), *_from_steering(steering)]
    if not accounts:
        raise KeyError("the shower's energy, direction and magnetic field")
    angles_deg = []
    for _, zenith_deg, phi_deg, north_ut, down_ut in accounts:
        field_ut = Site(0.0, north_ut, down_ut, 0.0).field_ut
        angles_deg.append(float(geomagnetic_angle_deg(zenith_deg, azimuth_from_corsika(phi_deg, 0.0), field_ut)))
    stated_deg = float(reas.get("GeomagneticAngle", math.nan))
    if any(abs(angle - stated_deg) > _ANGLE_TOLERANCE_DEG for angle in angles_deg) or not np.allclose(
        accounts[0][:2], accounts[-1][:2], 1e-3, 1e-2
    ):
        raise InputError(
            f"{path} does not agree with its steering file in energy, zenith or geomagnetic angle "
            f"({stated_deg:.2f}° stated, {angles_deg[-1]:.2f}° recomputed). Is one of them from another run?"
        )
    energy_ev, zenith_deg, phi_deg, north_ut, down_ut = accounts[0]
    if not (energy_ev > 0 and 0 <= zenith_deg < 90):
        raise InputError(f"{path} has an energy of {energy_ev:g} eV and a zenith angle of {zenith_deg:g}°.")

    xmax = float(reas.get("DepthOfShowerMaximum", -1))
    if xmax <= 0 and profile:
        xmax = _fitted_xmax(profile, zenith_deg)
    if not 100 <= xmax <= 2500:
        xmax, notes = (
            math.nan,
            [*notes, "neither the .reas nor a fit in the run's own .long file gives a usable Xmax"],
        )

    def turned(vectors: Floats) -> Floats:
        return np.column_stack([*magnetic_to_geographic(vectors[:, 0], vectors[:, 1], declination_deg), vectors[:, 2]])

    traces = []
    for name, _, samples in observers:
        steps_ns = np.diff(samples[:, 0]) * 1e9
        if (
            samples.shape[1] != 4
            or len(samples) < 8
            or not np.isfinite(samples).all()
            or not np.ptp(steps_ns) < 0.01 * steps_ns.mean()
        ):
            raise InputError(f"{path}: the trace of {name} is not evenly spaced, finite rows of time and three fields.")
        traces.append(Trace(float(steps_ns.mean()), turned(samples[:, 1:]) * UV_M_PER_STATVOLT_CM))
    return Simulation(
        Showers(math.log10(energy_ev), xmax, zenith_deg, float(azimuth_from_corsika(phi_deg, declination_deg))),
        Site(depth_at_altitude_g_cm2(core_m[2]), north_ut, down_ut, declination_deg),
        [name for name, _, _ in observers],
        turned(np.array([at_m for _, at_m, _ in observers]) - core_m),
        traces,
        notes,
    )


def _from_reas(reas: Mapping[str, Any]) -> Iterator[list[float]]:
    """Energy in eV, zenith, CORSIKA's azimuth, and the field north and down in µT."""
    if float(reas.get("PrimaryParticleEnergy") or 0) > 0 and "MagneticFieldStrength" in reas:
        strength_ut = 100 * float(reas["MagneticFieldStrength"])
        inclination = math.radians(float(reas["MagneticFieldInclinationAngle"]))
        shower = [float(reas[key]) for key in ("PrimaryParticleEnergy", "ShowerZenithAngle", "ShowerAzimuthAngle")]
        yield [*shower, strength_ut * math.cos(inclination), strength_ut * math.sin(inclination)]


def _from_steering(steering: Mapping[str, Any]) -> Iterator[list[float]]:
    """The same, unless CORSIKA drew the shower from ranges."""
    if steering.keys() >= {"ERANGE", "THETAP", "PHIP", "MAGNET"}:
        energy_gev, zenith, phi, field = (
            [float(x) for x in steering[key][:2]] for key in ("ERANGE", "THETAP", "PHIP", "MAGNET")
        )
        if all(low == high for low, high in (energy_gev, zenith, phi)):
            yield [energy_gev[0] * 1e9, zenith[0], phi[0], *field]
