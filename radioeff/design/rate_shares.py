"""Which showers a rate and its trigger apertures come from."""

import numpy as np

from radioeff.design.rate import FAINT, Rate
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats
from radioeff.workflow.share_warnings import Contributions, in_fine_steps


def rate_contributions(rate: Rate) -> Contributions:
    """The contributions to the total rate, over Xmax × zenith × energy."""
    problem = rate.problem
    zenith_deg, apertures = _apertures_per_degree(rate)
    lg_energy, events = in_fine_steps(problem.energies.nodes, np.moveaxis(apertures, 0, -1) * problem.flux_per_day)
    showers = Showers(lg_energy, problem.workflow.grid.xmax[:, None, None], zenith_deg[:, None], np.nan)
    return Contributions("the rate", showers, events)


def trigger_aperture_contributions(rate: Rate) -> Contributions:
    """The contributions to the aperture at each of the grid's energies, over energy × Xmax × zenith."""
    energies = rate.problem.energies
    zenith_deg, apertures = _apertures_per_degree(rate)
    weights = np.tensordot(energies.on_edges, apertures, 1)
    # A faint aperture is sampled too thinly to tell where it comes from.
    totals = weights.sum(axis=(1, 2), keepdims=True)
    weights = weights * (totals >= FAINT * totals.max())
    showers = Showers(energies.edges[:, None, None], rate.problem.workflow.grid.xmax[:, None], zenith_deg, np.nan)
    return Contributions("aperture_trigger", showers, weights, {"lg E": energies.edges})


def _apertures_per_degree(rate: Rate) -> tuple[Floats, Floats]:
    """Finely spaced zenith angles, and the apertures there over energy node × Xmax × zenith. Azimuth is summed."""
    areas_km2 = rate.sums.triggered_by_xmax.mean(axis=2).transpose(2, 0, 1)
    return in_fine_steps(rate.zeniths.nodes, areas_km2 * rate.ring_sr)
