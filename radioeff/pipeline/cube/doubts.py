"""Which rows of a table of apertures are doubtful, and whether the table is doubtful as a whole.

A row is doubtful if one of its apertures has a large numerical error, or if a notable share of it comes from showers
outside the footprint's tested range.
"""

from collections.abc import Mapping

import numpy as np

from radioeff.cube.labels import Labelled, labelled
from radioeff.reductions.coarse_grid import uncertain_apertures
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.share_warnings import DOUBTFUL, Contributions, limits_of, share_warnings, untested_rows


def marks_and_range_warnings(
    workflow: Workflow, reduced: Mapping[str, Labelled], full_km2_sr: float, contributions: Contributions
) -> tuple[dict[str, Labelled], list[str]]:
    """Return the variable that marks the doubtful rows, and the warnings about the tested range.

    `reduced` holds the apertures and their errors, and `full_km2_sr` is the aperture if every shower were detected.
    """
    limits, uncertain = limits_of(workflow), uncertain_apertures(reduced, full_km2_sr)
    dimensions = tuple(reduced["aperture_circle"].dimensions)
    of_every_level = uncertain["aperture_total"] | untested_rows(limits, contributions)
    marks = uncertain["aperture_circle"] | uncertain["aperture_region"]
    marks = marks | np.expand_dims(of_every_level, dimensions.index("level"))
    return labelled(DOUBTFUL, marks.astype(np.int8), dimensions), share_warnings(limits, contributions)
