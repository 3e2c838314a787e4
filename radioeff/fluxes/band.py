"""Give an exposure and a flux their systematic band, from the workflow's [[variations]] and its host's uncertainty.

The events were selected with the nominal cuts, whichever detector is the true one. So a variation keeps those cuts and
their aperture, and changes only the mean efficiency inside them. The band is the range over the nominal workflow and
its variations, bin by bin. It is not a confidence interval.

A configuration is one set of working antennas, and is named by the indices of the antennas that were off.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from radioeff.diagnostics.coarse_grid import coarse_band_warnings
from radioeff.errors import warn_all
from radioeff.fluxes.bins import Configuration
from radioeff.fluxes.cuts import MEASURED_SHARE, exposure_by_configuration
from radioeff.labels import BAND, described, labelled
from radioeff.numeric_types import Floats
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import VariationKeys

NOMINAL = VariationKeys(name="nominal")
_VARIED = "mean_efficiency_varied"


def band_variations(workflow: Workflow) -> list[VariationKeys]:
    """Return the workflow's variations, followed by two for the uncertainty of any particle array."""
    doubt = workflow.settings.particles.doubt_in_energy if workflow.settings.particles else 0.0
    of_host = [
        VariationKeys(name=f"particles at {scale:g} times the energy", particle_scale=scale)
        for scale in ((1 - doubt, 1 + doubt) if doubt else ())
    ]
    return [*workflow.settings.variations, *of_host]


def during_outage(variation: VariationKeys, workflow: Workflow, off: Iterable[int]) -> VariationKeys:
    """Return the variation with the antennas of an outage switched off as well."""
    names = [*variation.antennas_off, *(workflow.layout.names[index] for index in off)]
    return variation.model_copy(update={"antennas_off": list(dict.fromkeys(names))})


def variations_by_configuration(workflow: Workflow, configurations: Iterable[tuple[int, ...]]) -> list[dict[str, Any]]:
    """Return the keys of each variation in each configuration. The variation runs fastest."""
    return [
        during_outage(variation, workflow, off).model_dump(exclude_none=True)
        | {"name": f"{variation.name} (configuration {number})"}
        for number, off in enumerate(sorted(configurations))
        for variation in band_variations(workflow)
    ]


def with_exposure_band(
    exposure: xr.Dataset, workflow: Workflow, configurations: list[Configuration], maps: xr.Dataset
) -> xr.Dataset:
    """Add the mean efficiency of each variation to an exposure, and the band that they span.

    The varied sky maps in `maps` must end with those of `variations_by_configuration`, in its order.
    """
    variations = band_variations(workflow)
    names = [variation.name for variation in variations]
    if not names:
        return exposure
    count, km2_sr_yr = len(configurations), exposure_by_configuration(exposure)
    varied_maps = np.split(maps["varied_sky_efficiency"].values[-count * len(names) :], count)
    nominal, total_km2_sr_yr = exposure["mean_efficiency"].values, exposure["exposure"].values
    shares = exposure[f"{MEASURED_SHARE}_varied"].values[1:] if MEASURED_SHARE in exposure else 1.0

    def mean_efficiencies(crudely: bool) -> Floats:
        """Average the configurations by their exposure. The result is case × bin, with the nominal case first."""
        efficiency = [
            one.varied_efficiency(own, variations, crudely)
            for one, own in zip(configurations, varied_maps, strict=True)
        ]
        with np.errstate(invalid="ignore"):
            return np.vstack([nominal, shares * (km2_sr_yr[:, None] * efficiency).sum(axis=0) / total_km2_sr_yr])

    means = mean_efficiencies(crudely=False)
    warn_all(coarse_band_warnings(exposure["lg_energy"].values, means, mean_efficiencies(crudely=True)))
    equivalent_km2_sr_yr = total_km2_sr_yr * np.nan_to_num(means / np.where(nominal > 0, nominal, np.nan))
    scaled = "exposure × varied / nominal mean_efficiency (use it with the nominal mean_efficiency)"
    band = band_of("exposure", equivalent_km2_sr_yr, "km2 sr yr", scaled)
    band |= band_of("mean_efficiency", means, "1", "mean_efficiency (the same band as the exposure's: use only one)")
    meaning = "mean efficiency within the nominal cuts, for each variation"
    exposure = exposure.assign(
        labelled("variation", ["nominal", *names])
        | {_VARIED: described(("variation", "lg_energy"), means, "1", meaning)}
    )
    if workflow.host:
        exposure = exposure.assign_attrs({BAND: f"the range over: {', '.join(names)}"})
    return exposure.assign(band)


def varied_exposures(exposure: xr.Dataset) -> list[xr.Dataset]:
    """Return the exposure as it is under each variation, in the workflow's order. Without a band there are none."""
    if _VARIED not in exposure:
        return []
    nominal = exposure["mean_efficiency"]
    return [
        exposure.assign(mean_efficiency=nominal.copy(data=values)).isel(case=[number], missing_dims="ignore")
        for number, values in enumerate(exposure[_VARIED].values[1:], 1)
    ]


def band_of(name: str, values: Floats | Sequence[Floats], units: str, quantity: str) -> dict[str, Any]:
    """Return the variables NAME_low and NAME_high. `values` is case × bin, and includes the nominal case."""
    ends = {"low": ("least", np.min(values, axis=0)), "high": ("greatest", np.max(values, axis=0))}
    return {
        f"{name}_{end}": described("lg_energy", edge, units, f"systematic: over the variations, the {word} {quantity}")
        for end, (word, edge) in ends.items()
    }
