"""A row is marked only where a cause may change it notably, and the mark names that cause."""

import numpy as np
import xarray as xr

from radioeff.cli.show import show_rows
from radioeff.diagnostics.apertures import marks_of
from radioeff.diagnostics.tested_range import Contributions
from radioeff.formats.tables.export import render, rows_of
from radioeff.model.footprints.interface import Limit
from radioeff.model.geometry import Showers


def test_a_doubtful_field_marks_the_rise_but_not_the_plateau():
    lg_energy = np.array([16.5, 16.75, 17.0, 17.25, 17.5, 17.75])
    efficiency = np.array([0.0, 1e-4, 0.3, 0.95, 1.0, 1.0])
    showers = Showers(lg_energy[:, None], 700.0, np.array([70.0, 85.0]), np.nan)
    table = Contributions("aperture", showers, np.outer(efficiency, [0.7, 0.3]), {"lg E": lg_energy})
    unknown = Limit("from beyond 82°", "", lambda some: some.zenith_deg > 82)
    assert lg_energy[table.is_changed_by(unknown._replace(field_doubt=1.25))].tolist() == [17.0]
    assert table.is_changed_by(unknown).tolist() == (efficiency > 0).tolist()


def test_the_terminal_a_page_and_a_file_name_each_cause(capsys):
    causes = {
        "noise": np.array([True, True, False]),
        "none": np.zeros(3, bool),
        "depth": np.array([False, True, False]),
    }
    rows = rows_of(xr.Dataset(marks_of(causes, ("row",)), {"row": [1, 2, 3]}))
    show_rows(rows, "table")
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[1:] == ["1 *a", "2 *ab", "3", "*a: noise.", "*b: depth."]
    assert render(rows, "csv").splitlines()[:3] == ["row,doubtful,doubt_cause", "1,1,noise", "2,1,noise; depth"]
