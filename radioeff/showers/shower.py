"""Show the detection of one shower, and the response of one antenna, in detail.

The detection probability p is itself uncertain, so it has a probability density. Lenok and Schröder (arXiv:2208.07233)
describe this for an antenna in section 4.2, and for the array in section 4.3. Positions in the shower plane are along
v×B and v×(v×B), where v is the shower's direction and B is the geomagnetic field.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from radioeff.diagnostics.detector import resolution_assumptions
from radioeff.diagnostics.tested_range import one_shower_warnings
from radioeff.diagnostics.unused_keys import unused_by
from radioeff.engine.engine import Engine, field_uv_m
from radioeff.errors import InputError, keeps_warnings, warn_all
from radioeff.formats.sections import LgEnergy, Number, Point, Section, Xmax, Zenith, validate
from radioeff.labels import ROWS_ALONG, described, labelled
from radioeff.loading.load import WorkflowLike, load_workflow
from radioeff.model.footprints.view import view_from
from radioeff.model.geometry import Showers, geomagnetic_angle_deg, shower_plane, source_direction
from radioeff.model.measurement import Measurement, judge
from radioeff.model.particles import HostStations
from radioeff.numeric_types import Bools, Floats
from radioeff.showers.sampler import draw_hits, draw_showers
from radioeff.store.attributes import result_attributes
from radioeff.workflow.resolved import Workflow

# The names, units and quantities of the resolutions, in the order of `Resolutions`.
_RESOLUTIONS = {
    "resolution_direction": ("deg", "direction"),
    "resolution_core": ("m", "core on the ground"),
    "resolution_energy": ("1", "energy, as a share of it"),
    "resolution_xmax": ("g/cm2", "depth of the shower maximum"),
}
_MOST_DRAWS, _LEAST_DRAWS = 2000, 10
_MOST_SIGNALS = 200_000  # draws × antennas, which bounds the time and the memory
# The map of the footprint reaches a little past the farthest antenna that could have a hit.
_MAP_MARGIN = 1.1
_MAP_HALF_WIDTH_LIMITS_M = (200, 5000)
_MAP_HALF_WIDTH_FOR_UNLIMITED_REACH_M = 600
_MAP_POINTS_PER_AXIS = 121
# The threshold, at which p is 0.5, is searched on an even grid of signals. It must not be the signal 0.
_THRESHOLD_SEARCH_POINTS = 5001
_LOWEST_THRESHOLD_INDEX = 10
_DEFAULT_SIGNALS_OVER_THRESHOLD = np.linspace(0.025, 3.0, 120)
_PROBABILITY_POINTS = 1001


class _Shower(Section):
    """The arguments that describe the shower, with their allowed ranges."""

    lg_energy: LgEnergy
    xmax: Xmax
    zenith: Zenith
    azimuth: Number
    core: Point


@keeps_warnings
def shower(
    workflow: WorkflowLike,
    *,
    lg_energy: float,
    xmax: float,
    zenith: float,
    azimuth: float,
    core: tuple[float, float] | None = None,
    method: str | None = None,
) -> xr.Dataset:
    """Return each antenna's signal and detection probability for one shower, and samples of the array's probability.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        A TOML file, a preset's name, the same keys as a dictionary, or a loaded workflow.
    lg_energy : float
        lg(E / eV).
    xmax : float
        Depth of the shower maximum, in g/cm².
    zenith, azimuth : float
        Where the shower comes from, in degrees. Azimuth runs counter-clockwise from east.
    core : (float, float), optional
        East and north in m; by default the fiducial centre.
    method : str, optional
        "exact", "sampled" or "monte-carlo"; by default the workflow's.

    Returns
    -------
    Dataset
        `signals` in µV/m and `probabilities` by antenna. `mean` and `std` are exact where the trigger allows it.
        `mode`, `low`, `high` and `samples` come from `method`, which is "sampled" for an exact workflow.
        With [reconstruction]: `resolution_direction` in degrees, `resolution_core` in m, the relative
        `resolution_energy` and `resolution_xmax` in g/cm². They are medians over drawn hits, and NaN means not
        measured. `measured` is the probability to trigger and to pass the cuts. With [particles], `mean` is the
        product of `efficiency_particles` and `efficiency_radio`, and `probabilities` are the antennas' own.

    Examples
    --------
    >>> import radioeff
    >>> one = radioeff.shower("tunka-rex", lg_energy=17.3, xmax=658, zenith=30, azimuth=270)
    >>> round(float(one["mean"]), 2), round(float(one["signals"].max()))
    (0.46, 125)
    """
    workflow = load_workflow(workflow)
    if method:
        workflow = workflow.changed("--method", efficiency={"method": method})
    given = {"lg_energy": lg_energy, "xmax": xmax, "zenith": zenith, "azimuth": azimuth}
    keys = validate(
        _Shower, given | {"core": tuple(workflow.fiducial.centre_m if core is None else core)}, lambda _: "shower"
    )
    showers = Showers(keys.lg_energy, keys.xmax, keys.zenith, keys.azimuth % 360, *keys.core)
    warn_all([*workflow.warnings, *workflow.layout.warnings, *unused_by("shower", workflow)])
    warn_all(one_shower_warnings(workflow, showers))

    detector, sampling = workflow.radio_alone, replace(workflow.method, uncertainty=True)
    sampling = replace(sampling, name="sampled") if sampling.name == "exact" else sampling
    samples, (mode, low, high) = Engine(detector, sampling).samples(showers)
    mean_p, _ = detector.antenna_moments(showers)
    mean, std = samples.mean(), samples.std(ddof=1)
    if detector.trigger.has_exact_formula:
        reached = detector.only(mean_p > 0)
        mean, std = (reached.mean(showers), reached.std(showers)) if len(reached.station) else (0, 0)

    particles = float(workflow.host.probability(showers)) if workflow.host else 1.0
    view = view_from(detector.antennas_m, showers, detector.site)
    variables: dict[str, Any] = {
        **labelled("antenna", np.array(workflow.layout.names, object)[workflow.layout.on]),
        "signals": described("antenna", detector.signals_uv_m(showers), "uV/m", "predicted signal"),
        "probabilities": described("antenna", mean_p, "1", "mean detection probability of the antenna"),
        "antenna_vxb": described("antenna", view.vxb_m, "m", "antenna position along v×B"),
        "antenna_vxvxb": described("antenna", view.vxvxb_m, "m", "antenna position along v×(v×B)"),
        "samples": described("sample", particles * samples, "1", "samples of the detection probability"),
        **_footprint_map(workflow, showers),
    }
    if detector.receiver:
        snr = (
            detector.channel_signals_uv_m(showers).max(axis=-1)
            / detector.threshold_scale
            / detector.receiver.curve.noise_uv_m
        )
        variables["snr"] = described("antenna", snr, "1", "predicted peak over the noise RMS, in the strongest channel")
    for name, value, meaning in (
        ("mean", mean, "mean"),
        ("std", std, "standard deviation"),
        ("mode", mode, "mode"),
        ("low", low, "lower end of the 68 % interval"),
        ("high", high, "upper end of the 68 % interval"),
    ):
        variables[name] = described((), particles * float(value), "1", f"{meaning} of the detection probability")
    variables |= _resolution_variables(workflow, showers, mean_p > 0)
    if workflow.host:
        variables |= labelled("efficiency_particles", particles, ()) | labelled("efficiency_radio", float(mean), ())
    if isinstance(workflow.host, HostStations):
        view = view_from(workflow.host.position_m, showers, detector.site)
        variables["station_vxb"] = described("station", view.vxb_m, "m", "particle station along v×B")
        variables["station_vxvxb"] = described("station", view.vxvxb_m, "m", "particle station along v×(v×B)")
    known = result_attributes(workflow)
    attributes = {key: known[key] for key in ("workflow", "fingerprint", "constants", "standing", "conventions")}
    angle_deg = float(geomagnetic_angle_deg(showers.zenith_deg, showers.azimuth_deg, workflow.site.field_ut))
    about: dict[str, Any] = {"method": sampling.name, "geomagnetic_angle_deg": angle_deg, "core": list(keys.core)}
    if detector.receiver:
        threshold_uv_m = detector.receiver.threshold_field_uv_m(detector.site, showers.zenith_deg, showers.azimuth_deg)
        about["threshold_field_uv_m"] = float(threshold_uv_m)
    if workflow.measurement:
        about["resolution"] = resolution_assumptions(workflow)
    return xr.Dataset(variables, attrs=keys.model_dump() | about | attributes | {ROWS_ALONG: "antenna"})


def _resolution_variables(workflow: Workflow, shower: Showers, in_reach: Bools) -> dict[str, Any]:
    """Return the labelled median resolutions and the probability to be measured, or nothing without [reconstruction].

    `in_reach` tells which antennas can be hit at all.
    """
    if workflow.measurement is None:
        return {}
    errors: Floats = np.empty((len(_RESOLUTIONS), 0))
    measured = 0.0
    if in_reach.sum() >= workflow.measurement.min_antennas:
        errors, measured = _drawn_errors(workflow, workflow.measurement, shower, in_reach)
    variables = {}
    for (name, (units, quantity)), values in zip(_RESOLUTIONS.items(), errors, strict=True):
        median = float(np.median(values)) if len(values) else np.inf
        meaning = f"median error of the {quantity}, over triggers with enough hits; NaN if not measured"
        variables[name] = described((), median if np.isfinite(median) else np.nan, units, meaning)
    variables["measured"] = described((), measured, "1", "probability to trigger and to pass [reconstruction]")
    return variables


def _drawn_errors(
    workflow: Workflow, measurement: Measurement, shower: Showers, in_reach: Bools
) -> tuple[Floats, float]:
    """Draw the hits many times. Return the errors of the triggers with enough hits, and the share that is measured."""
    detector, rng = workflow.detector.only(in_reach), np.random.default_rng(workflow.method.seed)
    draws = int(np.clip(_MOST_SIGNALS // len(detector.station), _LEAST_DRAWS, _MOST_DRAWS))
    sample = draw_showers(detector, shower, np.ones(draws), rng)
    signals = sample.signals(Engine(detector, workflow.mean_method))
    verdict = judge(draw_hits(signals, rng), signals, measurement, fits_uncontained=True)
    is_fitted = verdict.triggered & (verdict.hit_count >= measurement.min_antennas)
    return np.array(verdict.resolutions)[:, is_fitted], float(np.mean(sample.weight * verdict.measured))


def _footprint_map(workflow: Workflow, showers: Showers) -> dict[str, Any]:
    """Return the signal on a square grid of the shower plane, with the grid's two axes.

    Each grid point is moved along the shower axis to the ground, and the signal is computed for an antenna there.
    """
    centred = showers.at_origin
    reach_m = float(workflow.detector.reach_m(centred))
    half_width_m: float = _MAP_HALF_WIDTH_FOR_UNLIMITED_REACH_M
    if np.isfinite(reach_m):
        half_width_m = np.clip(_MAP_MARGIN * reach_m, *_MAP_HALF_WIDTH_LIMITS_M)
    steps_m = np.linspace(-1, 1, _MAP_POINTS_PER_AXIS) * half_width_m
    plane = shower_plane(showers.zenith_deg, showers.azimuth_deg, workflow.site.field_ut)
    points_m = steps_m[:, None, None] * plane.vxb + steps_m[:, None] * plane.vxvxb
    source = source_direction(showers.zenith_deg, showers.azimuth_deg)
    points_m -= points_m[..., 2:] / source[2] * source
    probes = workflow.detector.with_antennas(points_m.reshape(-1, 3))
    signals = field_uv_m(probes, centred)
    return {
        "vxb": described("vxb", steps_m, "m", "distance along v×B"),
        "vxvxb": described("vxvxb", steps_m, "m", "distance along v×(v×B)"),
        "footprint": described(("vxb", "vxvxb"), signals.reshape(points_m.shape[:2]), "uV/m", "predicted signal"),
    }


def antenna_density(workflow: WorkflowLike, signals_uv_m: ArrayLike | None = None) -> xr.Dataset:
    """Return the density of one antenna's detection probability, and its mode.

    The `min_signal` cut is not applied. For an [antenna] the signal is that of one channel, with none in the others.
    The antenna is taken to be working, whatever `array.uptime` is.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        A TOML file, a preset's name, the same keys as a dictionary, or a loaded workflow.
    signals_uv_m : array-like, optional
        Signals in µV/m; by default up to three times the threshold.

    Returns
    -------
    Dataset
        `density` and `mode` for a true signal; `density_convolved` and `mode_convolved` for a predicted one, with
        the spread. With trials = inf a true signal has no density, only a mode.
    """
    workflow = load_workflow(workflow)
    response, receiver = workflow.response, workflow.receiver
    if signals_uv_m is None and receiver and receiver.measured:
        signals_uv_m = receiver.snr * receiver.measured.noise_uv_m * _DEFAULT_SIGNALS_OVER_THRESHOLD
    elif signals_uv_m is None:
        curve_uv_m = np.linspace(0.0, response.curve.knots_uv_m[-1], _THRESHOLD_SEARCH_POINTS)
        first_above_half = int(np.argmax(response.curve(curve_uv_m) >= 0.5))
        threshold_uv_m = curve_uv_m[max(first_above_half, _LOWEST_THRESHOLD_INDEX)]
        signals_uv_m = threshold_uv_m * _DEFAULT_SIGNALS_OVER_THRESHOLD
    signals = np.atleast_1d(np.asarray(signals_uv_m, float))
    if signals.ndim > 1 or not np.all(np.isfinite(signals) & (signals >= 0)):
        raise InputError("signals_uv_m must be a list of finite signals, none negative.")
    p: Floats = np.linspace(0.0, 1.0, _PROBABILITY_POINTS)
    if np.isfinite(response.trials):
        # The points crowd towards 0 and 1, where a beta density can rise to its peak within any even step.
        p = np.sin(np.pi / 2 * p) ** 2
    variables = {
        "signal": described("signal", signals, "uV/m", "signal"),
        "p": described("p", p, "1", "detection probability"),
    }
    for convolved, suffix, kind in ((False, "", "true"), (True, "_convolved", "predicted")):
        mode = response.mode(signals, convolved=convolved)
        variables[f"mode{suffix}"] = described("signal", mode, "1", f"most probable p for a {kind} signal")
        if np.isfinite(response.trials) or (convolved and response.spread):
            density = response.density(p, signals, convolved=convolved)
            variables[f"density{suffix}"] = described(
                ("signal", "p"), density, "1", f"density of p for a {kind} signal"
            )
    return xr.Dataset(variables, attrs={"fingerprint": workflow.fingerprint})
