"""The lines that tell a user how the parts of a workflow were understood, as `radioeff check` prints them.

Each "section.key" has a standing, such as "assumed", "tuned", "user" or "paper" (Lenok and Schröder, arXiv:2208.07233).
Details may follow after a colon; the word before it is the standing's kind.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from radioeff.model.particles import Host, HostEfficiency, ProbabilityTable, TabulatedStation
from radioeff.model.scintillator import Scintillator
from radioeff.progress import Summary
from radioeff.workflow.sky_noise import sky_summary

if TYPE_CHECKING:
    from radioeff.workflow.resolved import Workflow

_PLAIN_WORDS = {"paper": "the paper's", "user": "yours"}


def summary_of(workflow: "Workflow") -> Summary:
    """Describe the antennas and the site, then the model, the grid, and where the constants come from."""
    layout, site, fiducial, grid = workflow.layout, workflow.site, workflow.fiducial, workflow.grid
    stations = f" in {len(set(layout.stations)):,} stations" if layout.stations else ""
    off = f", {(~layout.on).sum():,} of them off" if not layout.on.all() else ""
    east_m, north_m, up_m = np.ptp(layout.position_m[layout.on], axis=0)
    return {
        "antennas": f"{len(layout.names)}{stations}{off}",
        "frame": layout.understood,
        "extent": f"{east_m:.1f} m east-west, {north_m:.1f} m north-south, {up_m:.1f} m in height",
        "site": f"{site.depth_g_cm2:.1f} g/cm2; field {site.field_north_ut:.2f} uT north, "
        f"{site.field_down_ut:.2f} uT down; declination {site.declination_deg:g} deg",
        **_model_summary(workflow),
        "fiducial": f"{fiducial.area_km2:.4g} km2, {grid.fiducial.sum():,} cores, {grid.core_step_m:g} m apart",
        "grid": "{} energies x {} Xmax x {} zeniths x {} azimuths x {} x {} cores".format(*grid.shape),
        "constants": "\n".join(by_section(workflow.standing)),
    }


def _model_summary(workflow: "Workflow") -> Summary:
    """Describe the footprint, the trigger and, with [antenna], the noise and the threshold."""
    settings, footprint = workflow.settings, workflow.settings.footprint
    band_mhz = footprint.constants.get("band_mhz") if footprint.model == "emission" else None
    lines = {"footprint": footprint.model + (", {:g} to {:g} MHz".format(*band_mhz) if band_mhz else "")}
    if receiver := workflow.receiver:
        thresholds = ", ".join(f"{receiver.snr * rms:.4g}" for rms in receiver.noise_uv_m)
        lines["noise"] = f"{', '.join(f'{rms:.3g}' for rms in receiver.noise_uv_m)} uV/m RMS, by channel"
        lines |= sky_summary(settings, receiver)
        lines["threshold"] = f"{thresholds} uV/m (snr {receiver.snr:.3g})"
        if receiver.measured:
            lines["threshold"] += f", the half point of a curve that reaches {receiver.measured.highest:.3g}"
        else:
            lines["noise rate"] = f"{receiver.noise_rate_hz:.3g} Hz per antenna"
        lines["gain"] = "not in the threshold above; radioeff shower includes it, for one direction"
    if settings.array.uptime:
        lines["uptime"] = f"each antenna works {100 * settings.array.uptime:.4g} % of the time"
    if horizon := settings.site.skyline:
        highest = horizon.elevation_deg.argmax()
        lines["horizon"] = (
            f"{horizon.elevation_deg.min():g} to {horizon.elevation_deg[highest]:g} deg high; "
            f"highest at azimuth {horizon.azimuth_deg[highest]:g} deg (counter-clockwise from east)"
        )
    lines["trigger"] = settings.trigger.as_trigger().description
    if workflow.host:
        lines["particles"] = _host_in_words(workflow.host)
    if keys := settings.reconstruction:
        given = keys.model_dump(exclude_none=True)
        lines["measurement"] = ", ".join(f"{key} = {str(value).lower()}" for key, value in given.items())
    return lines


def _host_in_words(host: Host) -> str:
    if isinstance(host, HostEfficiency):
        return f"the efficiency in the fiducial area, from {_table_in_words(host.table)}"
    (west_m, south_m, _), (east_m, north_m, _) = host.position_m.min(axis=0), host.position_m.max(axis=0)
    lines = [
        f"{host.min_stations} of {len(host.position_m):,} stations, at {west_m:.0f} to {east_m:.0f} m east and "
        f"{south_m:.0f} to {north_m:.0f} m north"
    ]
    if isinstance(host.station, Scintillator):
        lines.append(
            f"scintillators of {host.station.area_m2:g} m2, with a threshold of {host.station.threshold_mip:g} MIP"
        )
    if isinstance(host.station, TabulatedStation):
        lines.append(f"hits from {_table_in_words(host.station.table)}")
    if host.uptime < 1:
        lines.append(f"each works {100 * host.uptime:.4g} % of the time")
    return "\n".join(lines)


def _table_in_words(table: ProbabilityTable) -> str:
    forms = ("lg E {:g} to {:g}", "zenith {:g} to {:g} deg", "{:g} to {:g} m")
    return "a table for " + ", ".join(
        form.format(*axis[[0, -1]]) for form, axis in zip(forms, table.axes, strict=False)
    )


def by_standing(standing: Mapping[str, str]) -> str:
    """List in one line each kind of standing with the sections that have it. Stores and tables keep this line."""
    sections: dict[str, dict[str, None]] = {}
    for key, words in standing.items():
        sections.setdefault(words.partition(":")[0], {})[key.partition(".")[0]] = None
    return "; ".join(f"{kind} ({', '.join(names)})" for kind, names in sections.items())


def by_section(standing: Mapping[str, str]) -> list[str]:
    """Return lines for people to read: one for each group of sections that have the same kinds of standing."""
    kinds: dict[str, set[str]] = {}
    for key, words in standing.items():
        kind = words.partition(":")[0]
        kinds.setdefault(key.partition(".")[0], set()).add(_PLAIN_WORDS.get(kind, kind))
    sections: dict[str, list[str]] = {}
    for section, found in kinds.items():
        shortest_first = sorted(sorted(found), key=len)
        words = ", ".join(f"some {kind}" for kind in shortest_first) if len(found) > 1 else shortest_first[0]
        sections.setdefault(words, []).append(section)
    return [f"{', '.join(names)}: {words}" for words, names in sections.items()]
