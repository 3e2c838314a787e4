"""The table of a finished store's apertures, as `radioeff run` prints it.

The table is that of `aperture(store)`. It is read without xarray where possible, because importing xarray and
opening a Dataset take over half a second, which is a large share of a short run.
"""

import json

from radioeff.cube.array_files import open_array
from radioeff.cube.attributes import ResultAttributes
from radioeff.cube.store import APERTURE, Store, read_metadata
from radioeff.errors import warn_all, warnings_in
from radioeff.formats.tables.export import Rows, rows_of, rows_of_arrays
from radioeff.formats.text import PathLike
from radioeff.pipeline.cube.doubts import marks_and_range_warnings
from radioeff.pipeline.cube.range_warnings import aperture_contributions
from radioeff.reductions.reducer import Reducer
from radioeff.workflow.composition import composition_or_default
from radioeff.workflow.grid import SHOWER_DIMENSIONS
from radioeff.workflow.share_warnings import DOUBTFUL


def aperture_table(path: PathLike) -> Rows:
    """Return the circles and apertures of a finished store, and issue the warnings that belong to them."""
    store = Store(path)
    workflow, grid = store.workflow, store.workflow.grid
    is_folded = composition_or_default(None, workflow.settings.grid) is not None
    if is_folded or not (store.is_reduced and store.has_reduction("aperture_total_error")):
        from radioeff.pipeline.cube.aperture import aperture

        return rows_of(aperture(path))

    store.require_finished()
    attributes = (read_metadata(store.path / APERTURE) or {})["attributes"]
    columns = [name for name in attributes["table_columns"].split() if store.has_reduction(name)]
    variables = {name: open_array(store.path / APERTURE / name) for name in ("level", *SHOWER_DIMENSIONS, *columns)}

    # An earlier release may not have stored the marks, or the warnings about the untested range.
    reducer = Reducer.of(ResultAttributes.parse(attributes), grid.zenith, grid.azimuth, variables["level"][1].tolist())
    contributions = aperture_contributions(workflow, reducer, grid.lg_energy, store.array(f"{APERTURE}/sky_efficiency"))
    marks, untested = marks_and_range_warnings(workflow, variables, reducer.full_km2_sr, contributions)
    warnings = list(dict.fromkeys([*warnings_in(attributes), *store.warnings, *untested]))
    warn_all(warnings)
    added = {"warnings": json.dumps(warnings), "last_columns": DOUBTFUL, "later_columns": DOUBTFUL}
    return rows_of_arrays(variables | marks, attributes | added)
