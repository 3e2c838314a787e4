"""This module reads the columns that describe showers, in event lists and in tables of simulations.

Each function returns one value for each row. Xmax is the depth of the shower maximum. The azimuth may be given in our
convention (counterclockwise from east), as a compass bearing (clockwise from north), or as in CORSIKA.
"""

import re
from dataclasses import replace

import numpy as np

from radioeff.errors import InputError, warn
from radioeff.formats.tables import azimuths
from radioeff.formats.tables.columns import DEGREES, ELECTRONVOLTS, GRAMS_PER_CM2, Column
from radioeff.formats.tables.table import Table
from radioeff.formats.tables.times import TimeColumn
from radioeff.model.geometry import azimuth_from_corsika
from radioeff.numeric_types import Floats, Numbers

CONVENTIONS = ("ours", "compass", "corsika")
ENERGY = Column("energy", "energy e", ELECTRONVOLTS, "energy")
LG_ENERGY = Column("lg_energy", "lgenergy lge log10e log10energy", ELECTRONVOLTS, "logarithm")
ANY_ENERGY = (LG_ENERGY, ENERGY)
XMAX = Column("xmax", "xmax", GRAMS_PER_CM2, "xmax")
ZENITH = Column("zenith", "zenith theta zen zenithangle θ", DEGREES, "zenith")
COS_ZENITH = Column("cos_zenith", "coszenith costheta coszen", meaning="cosine")
ELEVATION = Column("elevation", "elevationangle", DEGREES, "elevation")
ANY_ZENITH = (ZENITH, COS_ZENITH, ELEVATION)
ANY_AZIMUTH = (azimuths.AZIMUTH, *azimuths.ROLES)
TIME = TimeColumn("time", "time date datetime timestamp eventtime eventdate", meaning="time")
XMAX_RANGE_G_CM2 = (100, 2500)
# An energy outside this range of lg(E / eV) is taken as a sign of a wrong unit.
LG_ENERGY_RANGE = (12, 23)
# Another unit is suggested only if it brings the energy into this narrower range.
_LEAST_SUGGESTED_LG_ENERGY, _MOST_SUGGESTED_LG_ENERGY = 14, 21


def energy_column(table: Table) -> Column:
    """Return the form in which the table gives the energy: E or lg E."""
    return table.first_of(*ANY_ENERGY) or ENERGY


def zenith_column(table: Table) -> Column:
    """Return the form in which the table gives the zenith angle: itself, its cosine or the elevation."""
    return table.first_of(*ANY_ZENITH) or ZENITH


def azimuth_column(table: Table) -> Column:
    """Return the role of the table's azimuths: the plain one, or one that states their convention."""
    return table.first_of(*ANY_AZIMUTH) or azimuths.AZIMUTH


def read_lg_energy(table: Table) -> Floats:
    """Return lg(E / eV). A column without a unit is read in eV, and is refused if that is not plausible."""
    column = energy_column(table)
    index, unit = table.index(column), table.unit_of(column)
    written = values = table.numbers(index, unit)
    if column is ENERGY:
        table.require(values > 0, index, "above 0")
        values = np.log10(values)
    values = values + np.log10(ELECTRONVOLTS[unit or "ev"])
    least, most = LG_ENERGY_RANGE
    if not (plausible := (values > least) & (values < most)).all():
        advice = _energy_readings(table, index, written[np.argmin(plausible)])
        table.require(plausible, index, f"a cosmic-ray energy. Say what the column holds{advice}")
    return np.asarray(values)


def _energy_readings(table: Table, index: int, value: float) -> str:
    """Suggest units for a value, each with the energy that it would give, so that none is followed blindly."""
    header, ways = table.headers[index], []
    is_logarithm = LG_ENERGY.matches(header)
    for unit in ("eV", "GeV", "TeV", "PeV", "EeV"):
        lg_values = {LG_ENERGY.label: value} if is_logarithm or unit in ("eV", "GeV") else {}
        lg_values |= {ENERGY.label: np.log10(value)} if value > 0 and not is_logarithm else {}
        for column in ANY_ENERGY:
            lg_energy = lg_values.get(column.label, np.nan) + np.log10(ELECTRONVOLTS[unit.casefold()])
            if _LEAST_SUGGESTED_LG_ENERGY < lg_energy < _MOST_SUGGESTED_LG_ENERGY:
                ways.append(f"{table.option_for(column, header, unit)} makes it {10**lg_energy:.2g} eV")
    return f": {'; '.join(ways)}" if ways and not ENERGY.unit_in(header) else ""


def _angles(table: Table, column: Column, most_radians: float) -> Floats:
    """Return a column of angles. Without a unit they are refused if they could be radians."""
    values, header = table.quantity(column), table.headers[table.index(column)]
    if column.units and not table.unit_of(column) and abs(values).max() <= most_radians and (values % 1).any():
        choices = " or ".join(table.option_for(column, header, unit) for unit in ("rad", "deg"))
        raise InputError(f"{table.path}: {header} may be in radians. Say which with {choices}.")
    return values


def read_zenith_deg(table: Table) -> Floats:
    """Return the zenith angle, in whichever form the table gives it."""
    column = zenith_column(table)
    zenith = _angles(table, column, np.pi)
    if column is COS_ZENITH:
        table.require(abs(zenith) <= 1, table.index(column), "between −1 and 1")
        zenith = np.degrees(np.arccos(zenith))
    elif column is ELEVATION:
        zenith = 90.0 - zenith
    table.require((zenith >= 0) & (zenith <= 180), table.index(column), "a zenith angle between 0° and 180°")
    return zenith


def read_direction_deg(table: Table, convention: str, declination_deg: Numbers) -> tuple[Floats, Floats]:
    """Return the zenith angle, and the azimuth in our convention.

    The magnetic declination is needed for CORSIKA's azimuth, which refers to magnetic north. If the `convention` is
    empty, the table's own is used.
    """
    zenith, azimuth = read_zenith_deg(table), _angles(table, azimuth_column(table), 2 * np.pi)
    if not convention:
        return zenith, _own_convention(table)[0].to_ours_deg(azimuth)
    turned = {"ours": azimuth, "compass": 90.0 - azimuth, "corsika": azimuth_from_corsika(azimuth, declination_deg)}
    if convention.casefold() not in turned:
        raise InputError(f"There is no azimuth convention '{convention}'. Choose from: {', '.join(CONVENTIONS)}.")
    return zenith, turned[convention.casefold()] % 360.0


def _own_convention(table: Table) -> tuple[azimuths.Convention, str]:
    """Return the convention that the table gives its azimuths, or else ours, and any doubt about that in words."""
    notes = [line for line in table.notes if "warnings:" not in line]  # ours, kept in ECSV, name other conventions
    try:
        return azimuths.convention_in(replace(table, notes=notes), azimuth_column(table))
    except InputError:
        return azimuths.OURS, "although the file seems to say otherwise"


def warn_of_azimuth_convention(table: Table, convention: str) -> None:
    """Warn if a file's convention is stated by neither the user nor its header, or if those two disagree."""
    header, (own, doubt) = table.headers[table.index(azimuth_column(table))], _own_convention(table)
    is_users_file = table.name is not None and "units" not in table.headers  # our exports have that column
    if re.search("corsika|coreas|phip", header.casefold()) and convention.casefold() != "corsika":
        warn(f"{table.path}: '{header}' looks like CORSIKA's azimuth. If it is, use --azimuth-convention corsika.")
    elif convention and not doubt and azimuths.CONVENTIONS.get(convention.casefold(), azimuths.OURS) != own:
        warn(
            f"{table.path}: '{header}' is stated to run {own}, but is read in the convention '{convention}'. "
            "If the statement is right, remove --azimuth-convention."
        )
    elif doubt and not convention and is_users_file:
        warn(
            f"The column '{header}' is read as where showers come from, {own}, {doubt}. State it with "
            "--azimuth-convention ours (counter-clockwise from east), compass (clockwise from north) or corsika."
        )


def read_xmax_g_cm2(table: Table) -> Floats:
    """Return the depth of the shower maximum, with NaN where the cell is empty."""
    xmax, (least, most) = table.quantity(XMAX, blank_is_nan=True), XMAX_RANGE_G_CM2
    table.require(~((xmax < least) | (xmax > most)), table.index(XMAX), f"between {least} and {most} g/cm², or empty")
    return xmax
