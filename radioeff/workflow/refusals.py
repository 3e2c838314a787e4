"""What is refused once a workflow's keys and its layout are put together. Single keys are checked in schema/."""

import numpy as np

from radioeff.errors import InputError
from radioeff.model.geometry import Showers
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.trigger_checks import require_possible_trigger

_TRIAL_ANTENNAS = 3


def require_computable(workflow: Workflow) -> None:
    """Raise an InputError now for whatever would stop the computation later."""
    require_possible_trigger(workflow)
    detector, grid = workflow.detector, workflow.grid
    for variation in workflow.settings.variations:
        workflow.varied(variation)  # raises if it names an unknown antenna
    # The Gaussian footprint's width parameter is linear in the energy and in cos(zenith), so it is valid everywhere
    # if it is valid at the grid's edges. These showers also try out a user's own footprint.
    corners = Showers(grid.lg_energy[:, None], grid.xmax[0], grid.zenith[[0, -1]], 0.0, *workflow.fiducial.centre_m)
    try:
        detector.only(np.arange(min(_TRIAL_ANTENNAS, len(detector.station)))).signals_uv_m(corners)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"footprint.model failed on a trial shower: {type(error).__name__}: {error}") from error
