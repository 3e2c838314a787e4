"""Columns that describe showers, shared by event lists and tables of simulations."""

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.tables.columns import DEGREES, ELECTRONVOLTS, GRAMS_PER_CM2, METRES, Column
from radioeff.formats.tables.table import Table
from radioeff.model.geometry import azimuth_from_corsika
from radioeff.numeric_types import Floats

CONVENTIONS = ("ours", "compass", "corsika")
LG_ENERGY = Column("lg_energy", "lgenergy lge log10e log10energy", ELECTRONVOLTS)
ENERGY = Column("energy", "energy e", ELECTRONVOLTS)
ANY_ENERGY = Column("lg_energy or energy", f"{LG_ENERGY.names} {ENERGY.names}", ELECTRONVOLTS)
XMAX = Column("xmax", "xmax", GRAMS_PER_CM2)
ZENITH = Column("zenith", "zenith theta zen zenithangle θ", DEGREES)
AZIMUTH = Column("azimuth", "azimuth phi azi az azimuthangle φ", DEGREES)
CORE_EAST = Column("core_east", "coreeast coreeasting east easting x0 corex xcore", METRES)
CORE_NORTH = Column("core_north", "corenorth corenorthing north northing y0 corey ycore", METRES)


def energy_column(table: Table) -> int:
    index = table.find(LG_ENERGY)
    return table.index(ANY_ENERGY) if index is None else index


def read_lg_energy(table: Table) -> Floats:
    """lg(E / eV). A column of energies with no unit must be in eV, which their size shows."""
    index = energy_column(table)
    unit = ANY_ENERGY.unit_in(table.headers[index])
    values = table.numbers(index, unit)
    if not LG_ENERGY.matches(table.headers[index]):
        table.require(values > 0, index, "above 0")
        values = np.log10(values)
    values = values + np.log10(ELECTRONVOLTS[unit or "ev"])
    wanted = "a cosmic-ray energy. Say what the column holds, as in lg_energy, energy_eV or energy_GeV"
    table.require((values > 12) & (values < 23), index, wanted)
    return np.asarray(values)


def read_direction_deg(table: Table, convention: str, declination_deg: float) -> tuple[Floats, Floats]:
    """Zenith, and azimuth in our convention."""
    zenith, azimuth = table.quantity(ZENITH), table.quantity(AZIMUTH)
    table.require((zenith >= 0) & (zenith <= 180), table.index(ZENITH), "between 0° and 180°")
    for column, values, most in ((ZENITH, zenith, np.pi), (AZIMUTH, azimuth, 2 * np.pi)):
        header = table.headers[table.index(column)]
        if not column.unit_in(header) and abs(values).max() <= most and (values % 1).any():
            raise InputError(f"{table.path}: {header} may be in radians. Rename it {header}_rad or {header}_deg.")
    turned = {"ours": azimuth, "compass": 90.0 - azimuth, "corsika": azimuth_from_corsika(azimuth, declination_deg)}
    if convention.casefold() not in turned:
        raise InputError(f"There is no azimuth convention '{convention}'. Choose from: {', '.join(CONVENTIONS)}.")
    return zenith, turned[convention.casefold()] % 360.0


def read_cores_m(table: Table, convention: str) -> tuple[Floats, Floats]:
    header = table.headers[table.index(CORE_EAST)]
    if convention.casefold() == "corsika" and "east" not in header.casefold():
        raise InputError(
            f"{table.path}: with CORSIKA's azimuth, '{header}' may point north. "
            "Give cores as core_east and core_north, in the layout's frame."
        )
    return table.quantity(CORE_EAST), table.quantity(CORE_NORTH)


def read_xmax_g_cm2(table: Table) -> Floats:
    """NaN where the cell is empty."""
    xmax = table.quantity(XMAX, blank_is_nan=True)
    table.require(~((xmax < 100) | (xmax > 2500)), table.index(XMAX), "between 100 and 2500 g/cm², or empty")
    return xmax
