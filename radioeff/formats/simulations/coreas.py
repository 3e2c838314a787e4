"""Reading a CoREAS simulation, from an HDF5 file or from a run's ASCII files.

A run consists of a .reas file with CoREAS's parameters, CORSIKA's steering file (.inp), a .list of observers
(antenna positions), a trace for each observer, and the longitudinal profile (.long). The HDF5 file holds the same.
CoREAS uses cm, s and statvolt/cm along magnetic north, west and up. The results here are in m, ns and µV/m along
geographic east, north and up.

CORSIKA fits a Gaisser-Hillas function to the longitudinal profile, which is the number of particles against depth.
The depth of the shower maximum, Xmax, is its third parameter.
"""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from radioeff.errors import InputError, short_list
from radioeff.formats.layouts.files import Observer, parse_coreas_list, part_of_shower
from radioeff.formats.layouts.layout import MOST_LAYOUT_BYTES
from radioeff.formats.scratch import is_note_of_macos
from radioeff.formats.tables.columns import MICROTESLA, MICROVOLTS_PER_M
from radioeff.formats.tables.events import XMAX_RANGE_G_CM2
from radioeff.formats.tables.naming import split_name
from radioeff.formats.text import MEGABYTE, read_text
from radioeff.model.atmosphere import ATMOSPHERES, CORSIKA_NUMBERS, LINSLEY
from radioeff.model.geometry import Showers, Site, azimuth_from_corsika, geomagnetic_angle_deg, magnetic_to_geographic
from radioeff.numeric_types import Floats
from radioeff.units import CM_PER_M

_HDF5_ENDINGS = (".h5", ".hdf5")
_SHOWER_CARDS = ("ERANGE", "THETAP", "PHIP", "MAGNET")  # in the steering file
_ANGLE_TOLERANCE_DEG = 0.05
_FEWEST_SAMPLES = 8
_STEP_TOLERANCE = 0.01  # relative; it allows for times that were printed with few digits

_GROUND_TOLERANCE_G_CM2 = 20.0  # a profile's last step need not fall exactly on the ground


class Trace(NamedTuple):
    """The electric field at one antenna, evenly sampled in time."""

    step_ns: float
    field_uv_m: Floats  # sample × (east, north, up)


@dataclass(frozen=True, eq=False)
class Simulation:
    """One simulated shower. `names`, `antennas_m` and `traces` have an entry per antenna."""

    shower: Showers  # its core is the origin; Xmax is NaN if the files do not say
    site: Site  # with the depth of the core's altitude
    names: list[str]
    antennas_m: Floats  # antenna × (east, north, up), from the core
    traces: list[Trace]
    notes: list[str]  # what could not be read, for a warning
    atmosphere: str = ""  # its name, if the steering file gives one that is known here


class _ProfileFit(NamedTuple):
    """The fitted Xmax, in the profile's own kind of depth: slant or vertical."""

    xmax_g_cm2: float
    end_g_cm2: float  # the depth at which the profile ends
    is_slant: bool | None  # whether depths are along the axis, not vertical; None if the file does not say

    def slant_xmax_g_cm2(self, zenith_deg: float, ground_g_cm2: float) -> float:
        """Return Xmax as a slant depth. `ground_g_cm2` is the vertical depth of the ground.

        If the file does not state its kind of depth, the profile's end shows it: one in vertical steps ends at the
        ground's vertical depth, and one in slant steps further on.
        """
        secant = 1 / math.cos(math.radians(zenith_deg))
        # For a nearly vertical shower the two ends lie close, so the tolerance is at most a quarter of their gap.
        tolerance_g_cm2 = min(_GROUND_TOLERANCE_G_CM2, 0.25 * ground_g_cm2 * (secant - 1))
        ends_at_vertical_depth = abs(self.end_g_cm2 - ground_g_cm2) < tolerance_g_cm2
        is_slant = not ends_at_vertical_depth if self.is_slant is None else self.is_slant
        return self.xmax_g_cm2 if is_slant else self.xmax_g_cm2 * secant


def find_simulations(path: Path) -> list[Path]:
    """Return each HDF5 file, and the main .reas file of each ASCII run, in or below `path`."""
    if not path.exists():
        raise InputError(f"There is no {path}. Give a folder of CoREAS simulations, or one HDF5 file.")
    found = set()
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.suffix.casefold() in _HDF5_ENDINGS and not is_note_of_macos(file.name):
            found.add(file)
        # Any of a run's files announces it, so that a run which lacks others is reported, not overlooked.
        elif run := re.fullmatch(r"(SIM\d+)(-[\d-]+\.reas|\.reas|\.list|_coreas)", file.name):
            found.add(file.with_name(f"{run[1]}.reas"))
    if not found:
        raise InputError(f"{path} holds no CoREAS simulation: no .h5 or .hdf5 file, and no SIM*.reas.")
    return sorted(found)


def is_simulations(path: Path) -> bool:
    """Return whether `path` names simulations, and not a table."""
    path = split_name(path).file
    return path.is_dir() or path.suffix.casefold() in (*_HDF5_ENDINGS, ".reas")


def read_simulation(path: Path) -> Simulation:
    """Read one simulation. Any fault in its files becomes an InputError that names it."""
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

    # Through Python's own file, HDF5 takes no lock, which many cluster file systems refuse.
    with path.open("rb") as opened, h5py.File(opened, "r") as file:
        if "CoREAS/observers" not in file:
            raise KeyError("CoREAS/observers")
        listed = [
            Observer(
                name,
                np.array(data.attrs["position"], float) / CM_PER_M,
                part_of_shower(_texts(data.attrs.get("additional_arguments", []))),
            )
            for name, data in file["CoREAS/observers"].items()
        ]
        whole, notes = _unsliced_observers(path, listed)
        recorded = [(observer, np.array(file["CoREAS/observers"][observer.name], float)) for observer in whole]
        steering = {key: _texts(value) for key, value in file["inputs"].attrs.items()} if "inputs" in file else {}
        return _assemble(path, dict(file["CoREAS"].attrs), steering, recorded, _fit_in_hdf5(file), notes)


def _texts(value: Any) -> list[str]:
    """Return an HDF5 attribute as a list of strings."""
    return [
        item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in np.ravel(value).tolist()
    ]


def _unsliced_observers(path: Path, listed: list[Observer]) -> tuple[list[Observer], list[str]]:
    """Return the observers that see the whole shower, and a note on the others.

    An observer may hold the emission of only a slice of the shower. Slices cannot be added up safely, because
    nothing shows whether they cover the shower.
    """
    whole = [observer for observer in listed if not observer.part]
    sliced = [observer for observer in listed if observer.part]
    if not sliced:
        return whole, []
    example = (
        f"{len(sliced)} of {len(listed)} observers hold only a slice of the shower ({sliced[0].name}: {sliced[0].part})"
    )
    if not whole:
        raise InputError(f"{path}: {example}. Simulate observers without slantdepth, distance, height or gamma.")
    return whole, [f"{example}, and are left out"]


def _read_ascii(path: Path) -> Simulation:
    """Read the run whose main .reas file is `path`."""
    folder, run = path.parent, path.stem.removeprefix("SIM")
    reas: dict[str, str] = {}
    # A parallel run keeps the shower's parameters in a further file.
    for file in (path, *sorted(folder.glob(f"SIM{run}-*.reas"))[:1]):
        reas |= dict(re.findall(r"(?m)^\s*(\w+)[ \t]*=[ \t]*([^;\s]*)", read_text(file, MEGABYTE).content))
    names = (f"SIM{run}.inp", f"RUN{run}.inp", Path(reas.get("CorsikaParameterFile", "-")).name)
    steering_file = next((folder / name for name in names if (folder / name).is_file()), None)
    cards = read_text(steering_file, MEGABYTE).content.split("\n") if steering_file else []
    steering = {words[0].upper(): words[1:] for words in map(str.split, cards) if words}

    list_path, trace_folder = path.with_suffix(".list"), folder / f"SIM{run}_coreas"
    listed = parse_coreas_list(list_path, read_text(list_path, MOST_LAYOUT_BYTES).content)
    whole, notes = _unsliced_observers(path, listed)
    files = [(observer, trace_folder / f"raw_{observer.name}.dat") for observer in whole]
    recorded = [(observer, _load_trace(file)) for observer, file in files if file.is_file()]
    absent = [observer.name for observer, file in files if not file.is_file()]
    if not recorded and (others := sorted(file.name for file in trace_folder.glob("raw_*.dat"))):
        raise InputError(
            f"{trace_folder.name} holds {len(others)} trace file(s) ({short_list(others, 2)}), but {list_path} names "
            f"others ({short_list(absent, 2)}). Use the list that the shower was simulated with."
        )
    if absent:
        notes.append(f"{len(absent)} of {len(whole)} listed antennas have no trace ({short_list(absent, 2)})")
    # A parallel run writes the profile of the whole shower under the second name.
    fits = (_fit_in_long_file(folder / name) for name in (f"DAT{run}.long", f"DAT{run}-999999999.long"))
    return _assemble(path, reas, steering, recorded, next(filter(None, fits), None), notes)


def _load_trace(path: Path) -> Floats:
    """Return a trace file as sample × (time, north, west, up), in CoREAS's units."""
    try:
        if not path.stat().st_size:
            raise ValueError("it is empty")
        return np.loadtxt(path, ndmin=2)
    except ValueError as error:
        raise InputError(f"{path} is no table of time and three fields: {str(error).partition(';')[0]}") from None


def _assemble(
    path: Path,
    reas: Mapping[str, Any],
    steering: Mapping[str, Any],
    recorded: list[tuple[Observer, Floats]],
    fit: _ProfileFit | None,
    notes: list[str],
) -> Simulation:
    """Check the contents of a run against each other, and convert them into a `Simulation`.

    `reas` and `steering` hold the keys of those two files. `recorded` has each observer with its samples, as
    `_load_trace` gives them. `fit` supplies Xmax if the .reas file has none.
    """
    if not recorded:
        raise InputError(f"{path} has no traces.")
    declination_deg = float(reas.get("RotationAngleForMagfieldDeclination") or 0.0)
    core_m = np.array([float(reas[f"CoreCoordinate{axis}"]) for axis in ("North", "West", "Vertical")]) / CM_PER_M
    # The .reas holds what was simulated; the steering file, what was asked for.
    parameter_sets = list(_shower_parameters(reas, steering))
    if not parameter_sets:
        raise KeyError("the shower's energy, direction and magnetic field")
    angles_deg = []
    for _, zenith_deg, phi_deg, north_ut, down_ut in parameter_sets:
        field_ut = Site(0.0, north_ut, down_ut, 0.0).field_ut
        angles_deg.append(float(geomagnetic_angle_deg(zenith_deg, azimuth_from_corsika(phi_deg, 0.0), field_ut)))
    stated_deg = float(reas.get("GeomagneticAngle", math.nan))
    angles_differ = any(abs(angle - stated_deg) > _ANGLE_TOLERANCE_DEG for angle in angles_deg)
    same_energy_and_zenith = np.allclose(parameter_sets[0][:2], parameter_sets[-1][:2], rtol=1e-3, atol=1e-2)
    if angles_differ or not same_energy_and_zenith:
        raise InputError(
            f"{path} does not agree with its steering file in energy, zenith or geomagnetic angle "
            f"({stated_deg:.2f}° stated, {angles_deg[-1]:.2f}° recomputed). Is one of them from another run?"
        )
    energy_ev, zenith_deg, phi_deg, north_ut, down_ut = parameter_sets[0]
    if not (energy_ev > 0 and 0 <= zenith_deg < 90):
        raise InputError(f"{path} has an energy of {energy_ev:g} eV and a zenith angle of {zenith_deg:g}°.")

    xmax = float(reas.get("DepthOfShowerMaximum", -1))
    atmosphere, warnings = _atmosphere_of(steering)
    air, notes = ATMOSPHERES.get(atmosphere, LINSLEY), notes + warnings
    depth_g_cm2 = float(air.depth_g_cm2(core_m[2]))
    if xmax <= 0 and fit:
        xmax = fit.slant_xmax_g_cm2(zenith_deg, depth_g_cm2)
    if not XMAX_RANGE_G_CM2[0] <= xmax <= XMAX_RANGE_G_CM2[1]:  # such a value comes from a failed fit
        xmax = math.nan
        notes = [*notes, "neither the .reas nor a fit in the run's own profile gives a usable Xmax"]

    def to_geographic(vectors: Floats) -> Floats:
        return np.column_stack([*magnetic_to_geographic(vectors[:, 0], vectors[:, 1], declination_deg), vectors[:, 2]])

    traces = []
    for (name, _, _), samples in recorded:
        steps_ns = np.diff(samples[:, 0]) * 1e9
        if (
            samples.shape[1] != 4
            or len(samples) < _FEWEST_SAMPLES
            or not np.isfinite(samples).all()
            or not np.ptp(steps_ns) < _STEP_TOLERANCE * steps_ns.mean()
        ):
            raise InputError(f"{path}: the trace of {name} is not evenly spaced, finite rows of time and three fields.")
        traces.append(Trace(float(steps_ns.mean()), to_geographic(samples[:, 1:]) * MICROVOLTS_PER_M["statvcm"]))
    return Simulation(
        Showers(math.log10(energy_ev), xmax, zenith_deg, float(azimuth_from_corsika(phi_deg, declination_deg))),
        Site(depth_g_cm2, north_ut, down_ut, declination_deg, air),
        [observer.name for observer, _ in recorded],
        to_geographic(np.array([observer.position_m for observer, _ in recorded]) - core_m),
        traces,
        notes,
        atmosphere,
    )


def _atmosphere_of(steering: Mapping[str, Any]) -> tuple[str, list[str]]:
    """Return the name of the run's atmosphere, or "" and a note if it is unknown. CORSIKA's default is model 1."""
    if not steering:
        return "", []
    custom_keys = [key for key in ("ATMFILE", "ATMOSPHERE", "ATMA", "ATMB", "ATMC", "ATMLAY") if key in steering]
    custom_keys = [key for key in custom_keys if steering[key][:1] != ["0"]]
    number = (steering.get("ATMOD") or ["1"])[0].removesuffix(".0")
    if not custom_keys and number in CORSIKA_NUMBERS:
        return CORSIKA_NUMBERS[number], []
    which = (
        f"{custom_keys[0]} {Path(' '.join(steering[custom_keys[0]][:1])).name}" if custom_keys else f"ATMOD {number}"
    )
    return "", [
        f"its atmosphere ({which}) is not known here, so the depth of the ground is Linsley's and the air above "
        "it the workflow's site.atmosphere"
    ]


def _shower_parameters(reas: Mapping[str, Any], steering: Mapping[str, Any]) -> Iterator[list[float]]:
    """Yield the shower's parameters from the .reas file, and then from the steering file, if each has them.

    They are the energy in eV, the zenith angle and CORSIKA's azimuth in degrees, and the magnetic field to the north
    and downwards in µT.
    """
    if float(reas.get("PrimaryParticleEnergy") or 0) > 0 and "MagneticFieldStrength" in reas:
        strength_ut = MICROTESLA["gauss"] * float(reas["MagneticFieldStrength"])
        inclination = math.radians(float(reas["MagneticFieldInclinationAngle"]))
        shower = [float(reas[key]) for key in ("PrimaryParticleEnergy", "ShowerZenithAngle", "ShowerAzimuthAngle")]
        yield [*shower, strength_ut * math.cos(inclination), strength_ut * math.sin(inclination)]
    if steering.keys() >= set(_SHOWER_CARDS):
        energy_gev, zenith, phi, field = ([float(x) for x in steering[card][:2]] for card in _SHOWER_CARDS)
        if all(low == high for low, high in (energy_gev, zenith, phi)):  # otherwise CORSIKA drew them from ranges
            yield [energy_gev[0] * 1e9, zenith[0], phi[0], *field]


def _fit_in_long_file(path: Path) -> _ProfileFit | None:
    """Return the fit in CORSIKA's .long file, or None if the file or a usable fit is missing."""
    with contextlib.suppress(InputError):
        content = read_text(path, 20 * MEGABYTE).content
        steps = re.search(r"IN\s+(?P<count>\d+)\s+(?P<kind>SLANT|VERTICAL)\s+STEPS OF\s+(?P<size>[\d.]+)", content)
        fit = re.search(r"PARAMETERS\s*=(.*)", content)
        if steps and fit:
            parameters = re.findall(r"[-+]?\d\.\d+[eE][-+]\d+", fit[1])
            return _within_profile(parameters, int(steps["count"]) * float(steps["size"]), steps["kind"] == "SLANT")
    return None


def _fit_in_hdf5(file: Any) -> _ProfileFit | None:
    """Return the fit in an open CoREAS HDF5 file, or None if it has no usable one."""
    if "atmosphere" not in file:
        return None
    group, name = file["atmosphere"], "Gaisser-Hillas-Fit"
    parameters = np.ravel(group[name] if name in group else group.attrs.get(name, []))
    end_g_cm2 = float(group["NumberOfParticles"][-1, 0]) if "NumberOfParticles" in group else math.inf
    return _within_profile(parameters.tolist(), end_g_cm2, None)


def _within_profile(parameters: list[Any], end_g_cm2: float, is_slant: bool | None) -> _ProfileFit | None:
    """Return the fit if its Xmax lies within the simulated profile, and otherwise None."""
    if len(parameters) > 2 and 0 < float(parameters[2]) < end_g_cm2:
        return _ProfileFit(float(parameters[2]), end_g_cm2, is_slant)
    return None
