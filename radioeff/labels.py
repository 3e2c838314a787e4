"""The names, units and descriptions of the variables in stores and results, and the order of a result's table.

The variables of the cube and its reductions are listed here, since several kinds of result share them. Each kind of
result also has one `Declaration`, which lists the columns of its table and describes the variables of its own.
"""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

DOUBTFUL, DOUBT_CAUSE, MASS_BIAS = "doubtful", "doubt_cause", "mass_bias"
XMAX_SHIFT, XMAX_WIDTH_SHIFT = "xmax_mean_shift", "xmax_width_shift"
BETWEEN_CAUSES = "; "
BAND = "systematic_band"  # the attribute that says what a systematic band is made of
BUDGET = "systematic_budget"  # the attribute that says what each row of a flux's budget is made of
# Each row of that budget has two columns: the relative shifts of the flux, down and up.
BUDGET_ROWS = {
    row: tuple(f"systematic_{row.replace(' ', '_')}_{way}" for way in ("down", "up"))
    for row in ("variations", "composition", "energy resolution", "energy scale", "total")
}
ROWS_ALONG = "table_rows"  # the attribute that names a dimension of the table, if a result has unrelated ones
CIRCLE_STATUS = ("circle", "none_below", "all_below")
# For each variable: its units ("1" if it has none) and its description.
_LABELS = {
    "lg_energy": ("1", "lg(E / eV)"),
    "xmax": ("g/cm2", "depth of shower maximum"),
    "zenith": ("deg", "zenith angle of the arrival direction"),
    "azimuth": ("deg", "azimuth of the arrival direction, counter-clockwise from east"),
    "x0": ("m", "core position east"),
    "y0": ("m", "core position north"),
    "fiducial": ("1", "core lies in the fiducial area"),
    "antenna": ("1", "antenna name"),
    "antenna_east": ("m", "antenna position east"),
    "antenna_north": ("m", "antenna position north"),
    "antenna_up": ("m", "antenna height"),
    "antenna_on": ("1", "antenna is on"),
    "antenna_threshold_scale": ("1", "factor on the antenna's threshold"),
    "antenna_station": ("1", "station name"),
    "antenna_pattern": ("1", "vector effective length: real and imaginary part along θ, then along φ"),
    "antenna_pattern_zenith": ("deg", "zenith angles of the antenna's pattern"),
    "antenna_pattern_azimuth": ("deg", "azimuths of the antenna's pattern"),
    "antenna_pattern_frequency": ("MHz", "frequencies of the antenna's pattern"),
    "efficiency": ("1", "detection efficiency"),
    "efficiency_std": ("1", "standard deviation of the detection probability"),
    "efficiency_low": ("1", "lower end of the 68 % interval of the detection probability"),
    "efficiency_high": ("1", "upper end of the 68 % interval of the detection probability"),
    "efficiency_particles": ("1", "probability that the particle array triggers"),
    "efficiency_radio": ("1", "detection efficiency of the antennas alone"),
    "sky_efficiency": ("1", "detection efficiency averaged over the fiducial area"),
    "varied": ("1", "variation of the workflow"),
    "varied_sky_efficiency": ("1", "sky_efficiency of each variation"),
    "variation": ("1", "the nominal workflow and its variations"),
    "level": ("1", "efficiency that bounds the excluded region"),
    "circle_radius": ("deg", "radius of the circle that holds all directions below the level"),
    "circle_zenith": ("deg", "signed zenith angle of the circle's centre"),
    "circle_status": ("1", "whether there is a circle"),
    "aperture_circle": ("km2 sr", "aperture outside the circle"),
    "aperture_region": ("km2 sr", "aperture of the directions at or above the level"),
    "aperture_total": ("km2 sr", "aperture of all directions, weighted by efficiency, for cores in the fiducial area"),
    "aperture_circle_error": ("km2 sr", "numerical error of aperture_circle"),
    "aperture_region_error": ("km2 sr", "numerical error of aperture_region"),
    "aperture_total_error": ("km2 sr", "numerical error of aperture_total"),
    "xmax_weight_outside": ("1", "share of showers outside the stored range of Xmax"),
    MASS_BIAS: ("1", "aperture for protons over that for iron"),
    XMAX_SHIFT: ("g/cm2", "mean Xmax of the accepted showers, minus that of all showers of their energy"),
    XMAX_WIDTH_SHIFT: ("g/cm2", "standard deviation of the accepted showers' Xmax, minus that of all showers"),
    DOUBTFUL: ("1", "1 if a numerical error, or showers outside the tested range, may change the row notably"),
    DOUBT_CAUSE: ("1", "why the row is doubtful"),
    "control_efficiency": ("1", "sky_efficiency from two sets of cores that lie on no lattice"),
    "control_zenith": ("deg", "zenith angles of control_efficiency"),
    "control_azimuth": ("deg", "azimuths of control_efficiency"),
    "aperture_circle_varied": ("km2 sr", "aperture_circle of each variation"),
    "aperture_region_varied": ("km2 sr", "aperture_region of each variation"),
    "aperture_total_varied": ("km2 sr", "aperture_total of each variation"),
    "aperture_circle_low": ("km2 sr", "least aperture_circle among the variations"),
    "aperture_circle_high": ("km2 sr", "greatest aperture_circle among the variations"),
}


class Labelled(NamedTuple):
    """A variable in the form that xarray takes."""

    dimensions: tuple[str, ...]
    values: Any
    attributes: dict[str, Any]


def labels(name: str) -> dict[str, Any]:
    """Return the attributes of a known variable: its units and description, and the meanings of any flags."""
    units, long_name = _LABELS[name]
    flags = {"flag_values": [0, 1, 2], "flag_meanings": " ".join(CIRCLE_STATUS)} if name == "circle_status" else {}
    return {"units": units, "long_name": long_name, **flags}


def labelled(name: str, values: Any, dimensions: tuple[str, ...] | None = None) -> dict[str, Labelled]:
    """Return a known variable with its attributes, as a dictionary of one entry that can be merged with others.

    If no dimensions are given, the variable is a coordinate along the dimension of its own name.
    """
    if isinstance(values, list):
        values = np.array(values, object if isinstance(values[0], str) else float)
    return {name: Labelled((name,) if dimensions is None else dimensions, values, labels(name))}


def described(dimensions: str | tuple[str, ...], values: Any, units: str, long_name: str) -> Labelled:
    """Return a variable that is not in this file's table, with the given units and description."""
    dimensions = (dimensions,) if isinstance(dimensions, str) else dimensions
    return Labelled(dimensions, values, {"units": units, "long_name": long_name})


class Place(IntEnum):
    """The part of a CSV file's row in which a column stands. Within each part, the declared order holds.

    A CSV file has its notes, units and warnings as columns too. So that a column keeps its number from one release to
    the next, those that came later stand behind these. A new column belongs at the END.
    """

    BEFORE_NOTES = 0
    AFTER_NOTES = 1  # with the numerical errors of the part before, and followed by the warnings
    AFTER_WARNINGS = 2
    END = 3  # with the numerical errors of the part before


# A variable is declared as (name, units, description), or by its name alone if it is described elsewhere.
Entry = str | tuple[str, str, str]
Named = TypeVar("Named", bound=Entry)


def placed(place: Place, *entries: Entry) -> list[tuple[Place, Entry]]:
    """Return entries for a `Declaration` whose columns do not stand at the end of a CSV file."""
    return [(place, entry) for entry in entries]


def with_errors(*entries: Named) -> list[Named | str]:
    """Return the names or entries, each followed by the name of its numerical error."""
    return [one for entry in entries for one in (entry, f"{_name_of(entry)}_error")]


def _name_of(entry: Entry) -> str:
    return entry if isinstance(entry, str) else entry[0]


class Declaration:
    """The variables of one kind of result. To give its table a new column, append it to the result's declaration.

    `columns` are in the order of JSON, ECSV and the terminal, and `Place` tells how CSV differs. A table passes over
    those that a result lacks. `not_in_table` describes the result's other variables.
    """

    def __init__(self, *columns: Entry | tuple[Place, Entry], not_in_table: Iterable[Entry] = ()) -> None:
        entries = [one if isinstance(one, tuple) and len(one) == 2 else (Place.END, one) for one in columns]
        self.places = {_name_of(entry): place for place, entry in entries}
        described_here = (
            entry for entry in (*(entry for _, entry in entries), *not_in_table) if not isinstance(entry, str)
        )
        self._labels = _LABELS | {name: (units, meaning) for name, units, meaning in described_here}

    def labels_of(self, name: str) -> tuple[str, str]:
        """Return the units and description of a variable. Those of an error or a band follow from their value's."""
        if name in self._labels:
            return self._labels[name]
        value, _, ending = name.rpartition("_")
        meanings = {
            "error": f"numerical error of {value}",
            "low": f"systematic band: the least {value} among the cases in the attribute {BAND}",
            "high": f"systematic band: the greatest {value} among the cases in the attribute {BAND}",
        }
        return self._labels[value][0], meanings[ending]

    def along(self, dimensions: str | tuple[str, ...], /, **arrays: Any) -> dict[str, Any]:
        """Return these arrays as variables with their attributes. All have the same dimensions."""
        return {
            name: described(dimensions, array if dimensions else np.reshape(array, ()), *self.labels_of(name))
            for name, array in arrays.items()
        }

    def with_error(self, name: str, dimensions: str | tuple[str, ...], *value_and_error: Any) -> dict[str, Any]:
        """Return a variable and its numerical error, with their attributes."""
        return self.along(dimensions, **dict(zip(with_errors(name), value_and_error, strict=True)))

    @property
    def attributes(self) -> dict[str, str]:
        """The attributes by which a result carries the form of its table, also when it is sliced or stored."""
        return {
            key: " ".join(name for name in self.places if self.places[name] in places) for key, places in _LISTS.items()
        }

    def ordered(self, result: xr.Dataset) -> xr.Dataset:
        """Return a result that is nothing but its table, in the declared order. What a user adds is a column too."""
        result = result[[name for name in self.places if name in result]].assign_attrs(self.attributes)
        del result.attrs["table_columns"]
        return result


# Each of these attributes lists the columns in some of the places. Released stores, exposures and scans have them too.
_LISTS = {
    "table_columns": tuple(Place),
    "later_columns": (Place.AFTER_NOTES, Place.END),
    "last_columns": (Place.AFTER_WARNINGS, Place.END),
}


def declared_columns(attributes: Mapping[str, Any]) -> list[str]:
    """Return the columns that a result's attributes list. If there are none, every variable is a column."""
    return list(attributes.get("table_columns", "").split())


def declared_place(attributes: Mapping[str, Any], name: str) -> Place:
    """Return the place of a column or a note in the CSV file of a result with these attributes."""
    is_later = name in attributes.get("later_columns", "").split() or name.endswith("_error")
    if name in attributes.get("last_columns", "").split():
        return Place.END if is_later else Place.AFTER_WARNINGS
    return Place.AFTER_NOTES if is_later else Place.BEFORE_NOTES


# An A(E) table has a row for each level, energy and Xmax.
APERTURE_TABLE = Declaration(
    *placed(
        Place.BEFORE_NOTES,
        "circle_radius",
        "circle_zenith",
        "circle_status",
        "aperture_circle",
        "aperture_circle_low",
        "aperture_circle_high",
        "aperture_region",
        "aperture_total",
        "xmax_weight_outside",
        "aperture_circle_error",
        "aperture_region_error",
        "aperture_total_error",
    ),
    *placed(Place.AFTER_WARNINGS, MASS_BIAS),
    DOUBTFUL,
    DOUBT_CAUSE,
)
# An exposure's table has a row for each bin of energy. A flux's table begins with the same columns.
EXPOSURE_COLUMNS = (
    "lg_energy_low",
    "lg_energy_high",
    "exposure",
    "mean_efficiency",
    "xmax_weight_outside",
    "exposure_error",
)
EXPOSURE_TABLE = Declaration(
    *placed(Place.BEFORE_NOTES, *EXPOSURE_COLUMNS),
    "exposure_low",
    "exposure_high",
    "mean_efficiency_low",
    "mean_efficiency_high",
    *placed(Place.AFTER_WARNINGS, MASS_BIAS),
    XMAX_SHIFT,
    XMAX_WIDTH_SHIFT,
    "measured_share",
)
