"""What a user is told about [reconstruction]: the assumptions behind its resolutions, and warnings about its keys."""

import math
from collections.abc import Iterator

from radioeff.model.fisher import XMAX_PRIOR_G_CM2
from radioeff.model.measurement import LARGEST_XMAX_ERROR_G_CM2, TRUSTED_HITS
from radioeff.model.pulses import ASSUMED_BAND_MHZ, ASSUMED_SNR_AT_THRESHOLD, noise_uv_m
from radioeff.workflow.resolved import Workflow

# At this error the antennas tell as much of Xmax as the prior does.
_XMAX_ERROR_NEAR_PRIOR_G_CM2 = XMAX_PRIOR_G_CM2 / math.sqrt(2)


def resolution_assumptions(workflow: Workflow) -> str:
    """Say in one line what the resolutions of a workflow with [reconstruction] rest on."""
    keys = workflow.settings.reconstruction
    assert keys
    words = f"a bound under our model, for clocks good to {keys.clock_ns:g} ns and gains to {100 * keys.gain_error:g} %"
    if workflow.receiver is None:
        noise = noise_uv_m(workflow.detector)
        words += f"; assumed noise {noise:.3g} uV/m (snr {ASSUMED_SNR_AT_THRESHOLD:.3g} at the threshold)"
    if workflow.footprint_model.band is None:
        words += "; assumed band {:g} to {:g} MHz".format(*ASSUMED_BAND_MHZ)
    return words


def reconstruction_warnings(workflow: Workflow) -> Iterator[str]:
    """Yield a warning for each key that makes the resolutions too hopeful, or that no shower can meet."""
    keys = workflow.settings.reconstruction
    if keys is None:
        return
    if "clock_ns" not in keys.model_fields_set:
        yield (
            f"[reconstruction] has no clock_ns, so {keys.clock_ns:g} ns is assumed. "
            "The direction's error is nearly proportional to it: give your own."
        )
    if keys.min_antennas < TRUSTED_HITS:
        yield (
            f"reconstruction.min_antennas is {keys.min_antennas}. With fewer than {TRUSTED_HITS} hits the predicted "
            "resolutions are too hopeful: real fits can miss by twice as much, or more."
        )
    if keys.min_antennas > (antennas := int(workflow.layout.on.sum())):
        yield (
            f"No shower is measured: reconstruction.min_antennas is {keys.min_antennas}, "
            f"and the array has {antennas} antenna(s)."
        )
    if keys.max_xmax_g_cm2 and keys.max_xmax_g_cm2 > _XMAX_ERROR_NEAR_PRIOR_G_CM2:
        yield (
            f"reconstruction.max_xmax_g_cm2 is {keys.max_xmax_g_cm2:g}, but Xmax is known to "
            f"{XMAX_PRIOR_G_CM2:g} g/cm² without any antenna. An error above {LARGEST_XMAX_ERROR_G_CM2:g} g/cm² counts "
            "as not measured, and fails the cut. Lower the cut, or remove it."
        )
    shower_spread = workflow.settings.footprint.shower_spread or 0.0
    if keys.max_energy_error and keys.max_energy_error <= shower_spread:
        yield (
            f"No shower is measured: reconstruction.max_energy_error is {keys.max_energy_error:g}, and "
            f"footprint.shower_spread alone gives the energy an error of {shower_spread:g}. Raise the cut."
        )
