"""Showing the aperture against energy on one screen, where a table of every level and Xmax would scroll away."""

import sys
from dataclasses import replace

import numpy as np

from radioeff.cli.options import Format
from radioeff.cli.show import say, show_cells, show_rows, show_standing
from radioeff.formats.tables.export import Rows, readable

_MEANINGS = {
    "aperture_circle": "outside the circle around the directions below the level",
    "aperture_region": "all directions at or above the level",
    "aperture_total": "all directions, weighted by efficiency",
}


def show_apertures(rows: Rows, kind: Format | None, all_levels: bool = False) -> None:
    """Print the table of apertures.

    If a format is given, or the output is not a terminal, every row is printed. Otherwise there is one row for each
    energy, at the middle Xmax and at the highest efficiency level (or at each level, with `all_levels`).
    """
    if kind or not sys.stdout.isatty():
        show_rows(rows, kind or Format.TABLE)
        return
    columns = {name: np.asarray(column) for name, column in rows.columns.items()}
    levels = np.unique(columns["level"]) if all_levels else [columns["level"].max()]
    shown = np.isin(columns["level"], levels)
    where = "folded over Xmax"
    if "xmax" in columns:
        depths = np.unique(columns["xmax"])
        shown &= columns["xmax"] == (middle := depths[len(depths) // 2])
        where = f"at Xmax {middle:g} g/cm2"
    level = f", level {levels[0]:g}" if len(levels) == 1 else ""
    say(f"Aperture in km2 sr {where}{level}, with its numerical error")

    labels = ["lg_energy"] if level else ["level", "lg_energy"]
    names = [*labels, *(name + ending for name in _MEANINGS for ending in ("", "_error"))]
    cells = readable(replace(rows, columns={name: columns[name][shown] for name in names if name in columns}))
    show_cells(_with_errors_joined([cells[0], *cells[2:]]))  # row 1 holds the units, which the title gives
    say()
    for name, meaning in _MEANINGS.items():
        say(f"{name}: {meaning}.")
    say(f"Efficiency: the {rows.notes['statistic']}. Cores: the fiducial area only; radioeff rate counts all.")
    show_standing(rows)
    band = " and the variations" if "aperture_circle_low" in columns else ""
    say(f"All {len(shown)} rows, with the circles{band}: add --format table (or csv).")


def _with_errors_joined(cells: list[list[str]]) -> list[list[str]]:
    """Merge each column headed "error" into the column before it, as "value ± error"."""
    sign = "±" if "utf" in str(sys.stdout.encoding).casefold() else "+-"
    joined: list[list[str]] = []
    for name, *texts in zip(*cells, strict=True):
        if name == "error":
            width = max(map(len, texts))
            joined[-1][1:] = [
                f"{value} {sign} {error:<{width}}" for value, error in zip(joined[-1][1:], texts, strict=True)
            ]
        else:
            joined.append([name, *texts])
    return [list(row) for row in zip(*joined, strict=True)]
