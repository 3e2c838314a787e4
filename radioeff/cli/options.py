"""Define the arguments and options that several commands share, as annotated types that typer reads."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Format(StrEnum):
    """The forms in which a result can be printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    ECSV = "ecsv"


PRESETS = "tunka-rex, grand-like, auger-like, south-pole-like or lofar-like"
Workflow = Annotated[str, Argument(help=f"A TOML file, or a preset's name: {PRESETS}.", show_default=False)]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the workflow, as in antenna.snr=5. May be repeated."),
]
Store = Annotated[Path, Argument(help="The folder that radioeff run wrote.", show_default=False)]
NewStore = Annotated[Path, Option("--output", "-o", help="The store to write or resume.", show_default=False)]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing radioeff store.")]
DryRun = Annotated[bool, Option("--dry-run", help="Print the job script, and do nothing.")]

Workers = Annotated[int | None, Option(help="Local worker processes; by default a thread or a process per CPU.")]
Cluster = Annotated[str | None, Option(help="A profile: a TOML file, or laptop, slurm, pbs, sge, lsf, htcondor.")]
Scheduler = Annotated[str | None, Option(help="The address of a running dask scheduler.")]

OutputFormat = Annotated[
    Format | None,
    Option(
        "--format", case_sensitive=False, help="Print everything, in this form. Otherwise a terminal shows a summary."
    ),
]
TableFile = Annotated[Path | None, Option("--output", "-o", help="Also write the table: .csv, .json, .ecsv or .nc.")]
Plot = Annotated[Path | None, Option(help="Draw into this .png, .pdf or .svg file.")]
Encoding = Annotated[str | None, Option(help="The input table's code page, such as cp1252, if it is not UTF.")]
Decimal = Annotated[str | None, Option(help="The input table's decimal mark, if its numbers leave that open.")]
Columns = Annotated[
    list[str] | None,
    Option(metavar="ROLE=HEADER", help='Which column holds what, by header or number: "zenith=ZE[rad],time=2[gps]".'),
]
AzimuthConvention = Annotated[
    str | None, Option(help="The table's azimuth convention: ours (from east, counter-clockwise), compass or corsika.")
]
Frame = Annotated[
    str | None, Option(help="The cores' frame, if their headers leave it open: enu, magnetic, geodetic, ecef.")
]
Origin = Annotated[
    tuple[float, float] | None, Option(metavar="LAT LON", help="Where a local layout's origin lies, for global cores.")
]

ZenithMin = Annotated[float | None, Option(help="Raise the smallest zenith angle to this, in degrees.")]
ZenithMax = Annotated[float | None, Option(help="Lower the largest zenith angle to this, in degrees.")]
Composition = Annotated[Path | None, Option(help="proton, iron, mixed, or a TOML file with masses or Xmax.")]
Spectrum = Annotated[
    Path | None, Option(metavar="FILE", help="In place of a model: a published table of J, E*J, E^2*J or E^3*J.")
]
PowerLaw = Annotated[
    tuple[float, float, float] | None,
    Option(metavar="J0 LG_E0 INDEX", help="In place of a model: J0 (E / E0)^-INDEX, with J0 in 1 / (km2 sr yr eV)."),
]
