"""Detection efficiency, aperture and flux for cosmic-ray radio arrays.

The names below, and the functions of `radioeff.plots`, are the public interface. They are
imported on first use, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from radioeff.calibration.noise import Noise
    from radioeff.cube.dataset import lazy_cube, open
    from radioeff.errors import InputError, RadioeffWarning, RunError
    from radioeff.fluxes.flux import expected_events, flux
    from radioeff.fluxes.selection import select
    from radioeff.formats.tables.export import export
    from radioeff.model.footprints.interface import Footprint
    from radioeff.model.footprints.view import ShowerView
    from radioeff.model.geometry import Showers
    from radioeff.pipeline.aperture import aperture
    from radioeff.pipeline.calibrate import calibrate_detection, calibrate_footprint, read_simulations, validate
    from radioeff.pipeline.check import check
    from radioeff.pipeline.exposure import exposure
    from radioeff.pipeline.run import run
    from radioeff.pipeline.shower import antenna_density, shower
    from radioeff.pipeline.status import status
    from radioeff.pipeline.submit import submit
    from radioeff.plots.report import report
    from radioeff.reductions.folding import at_energy, fold_xmax
    from radioeff.reductions.lazy import apertures, sky_maps
    from radioeff.workflow.load import init, load_workflow

__all__ = [
    "Footprint",
    "InputError",
    "Noise",
    "RadioeffWarning",
    "RunError",
    "ShowerView",
    "Showers",
    "antenna_density",
    "aperture",
    "apertures",
    "at_energy",
    "calibrate_detection",
    "calibrate_footprint",
    "check",
    "expected_events",
    "export",
    "exposure",
    "flux",
    "fold_xmax",
    "init",
    "lazy_cube",
    "load_workflow",
    "open",
    "read_simulations",
    "report",
    "run",
    "select",
    "shower",
    "sky_maps",
    "status",
    "submit",
    "validate",
]

_HOMES = {
    "calibration.noise": "Noise",
    "cube.dataset": "lazy_cube open",
    "pipeline.shower": "antenna_density shower",
    "errors": "InputError RadioeffWarning RunError",
    "formats.tables.export": "export",
    "model.footprints.interface": "Footprint",
    "model.footprints.view": "ShowerView",
    "model.geometry": "Showers",
    "pipeline.calibrate": "calibrate_detection calibrate_footprint read_simulations validate",
    "pipeline.check": "check",
    "pipeline.exposure": "exposure",
    "pipeline.run": "run",
    "pipeline.status": "status",
    "pipeline.submit": "submit",
    "plots.report": "report",
    "fluxes.flux": "expected_events flux",
    "reductions.folding": "at_energy fold_xmax",
    "reductions.lazy": "apertures sky_maps",
    "fluxes.selection": "select",
    "pipeline.aperture": "aperture",
    "workflow.load": "init load_workflow",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("radioeff.plots")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"radioeff.{home}"), name)
    raise AttributeError(f"module 'radioeff' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "plots", "__version__"]
