"""The merging of a preset, included files and the workflow file itself, in that order.

Each of them is a layer, and a key of a later layer replaces that of an earlier one. Keys are named "section.key". A
key's source is the file that gave it, or a label if it came from Python. Its standing says where its value comes from:
"paper", "assumed", "tuned" or "user", for example.
"""

import copy
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from radioeff.errors import InputError, warn
from radioeff.formats.sections import lower_keys, plain
from radioeff.formats.tables.horizon import read_horizon
from radioeff.formats.tables.naming import TableName, split_name
from radioeff.formats.tables.probabilities import read_probabilities
from radioeff.formats.text import read_toml
from radioeff.model.footprints import BUILT_IN, DEFAULT_MODEL
from radioeff.workflow.particle_keys import TABLE_KEYS
from radioeff.workflow.presets import PRESETS, preset_keys, preset_path
from radioeff.workflow.resolved import FORMER_DEFAULTS
from radioeff.workflow.site_keys import FIELD_KEYS, GRID_KEYS, LAYOUT_KEYS, READING_KEYS

SECTIONS_WITH_STANDING = ("site", "array", "footprint", "detection", "antenna", "trigger", "particles", "fiducial")
_NO_CONSTANTS = {"model", "band_mhz", "lg_energy_range", "zenith_range_deg", "standing"}  # in [footprint]
# Each inner list holds groups of keys that are alternatives. Setting a key of one drops the others' inherited keys.
_ALTERNATIVES = {
    "site": [
        [{"depth_g_cm2"}, {"altitude_m"}],
        [{"field_north_ut", "field_down_ut"}, {"field_strength_ut", "inclination_deg"}],
    ],
    "array": [[{"layout", *READING_KEYS}, {*GRID_KEYS}]],
    "particles": [
        [{"layout", *READING_KEYS}, {*GRID_KEYS}, {"stations_m"}],
        [{"area_m2", "threshold_mip"}, {"hit_probability"}],
        [
            {"efficiency"},
            {*LAYOUT_KEYS, "stations_m", "min_stations", "uptime", "area_m2", "threshold_mip", "hit_probability"},
        ],
    ],
    "detection": [[{"half_uv_m", "width_uv_m", "width_slope"}, {"curve"}]],
    "antenna": [
        [{"arms", "height_m", "ground_permittivity", "ground_conductivity_s_m"}, {"pattern", "columns", "load_ohm"}],
        [{"noise_uv_m"}, {"receiver_k"}],
        [{"noise_uv_m"}, {"sky"}],
        [{"snr"}, {"noise_rate_hz"}, {"curve"}],
    ],
    "fiducial": [[{"center_m", "radius_m"}, {"vertices_m"}, {"margin_m"}, {"map"}, {"polygons_m"}]],
}


def folder_of(source: Path | str) -> Path:
    """Return the folder from which a source's relative paths count. Without a file it is the working folder."""
    return source.parent if isinstance(source, Path) else Path()


class KeyLayers:
    """This holds the merged keys in `data`, and remembers the source and the standing of each."""

    def __init__(self) -> None:
        self.data: dict[str, Any] = {}
        self.sources: dict[str, Path | str] = {}
        self.standing: dict[str, str] = {}
        self.preset = ""
        self.layout_tables: dict[str, Any] = {}  # by section, if the user's program gave one in place of a file
        self.filled: set[str] = set()  # the keys that follow from others, as "section.key"
        # The keys that the user wrote and that other keys took out, by their source and the cause in words.
        self.lost: defaultdict[tuple[Path | str, str], list[str]] = defaultdict(list)
        self.lost_height_m: float | None = None  # the preset's antenna.height_m, if new arms have dropped it
        self._written: dict[str, Path | str] = {}  # the user's keys that still hold, with their files
        self._preset_data: dict[str, Any] = {}

    def add_with_bases(self, document: Mapping[str, Any], source: Path | str, release: str | None = None) -> None:
        """Add a workflow's preset, then the files that it includes, and then its own keys.

        With `release`, the preset has the values that it had in that release.
        """
        document = lower_keys(document, source)
        if not document:
            raise InputError(f'{source} has no keys. Start with preset = "tunka-rex", or see radioeff init.')
        preset = preset_path(document.get("preset", "tunka-rex"), source)
        base = preset_keys(preset, release) if document.pop("preset", None) else {"footprint": {"model": DEFAULT_MODEL}}
        self.add(base, preset)
        self.preset, self._preset_data = preset.stem, copy.deepcopy(self.data)
        included = document.pop("include", [])
        for name in included if isinstance(included, list) else [included]:
            path = folder_of(source) / Path(str(name)).expanduser()
            self.add(lower_keys(read_toml(path), path), path)
        included_values = {key: (self._value_at(key, self.data), path) for key, path in self._written.items()}
        self.add(document, source)
        self._note_values_put_back(included_values)

    def _note_values_put_back(self, included_values: dict[str, tuple[Any, Path | str]]) -> None:
        """Note where the workflow undoes an included value by repeating the preset's, as a copy of a preset does."""
        cause = "the workflow itself repeats the preset's value, which holds. Remove that from the workflow"
        for key, (included, path) in included_values.items():
            value = self._value_at(key, self.data)
            if key in self._written and included != value == self._value_at(key, self._preset_data):
                self.lost[path, cause].append(key)

    @staticmethod
    def _value_at(key: str, data: dict[str, Any]) -> Any:
        name, _, inner = key.partition(".")
        return data[name].get(inner) if isinstance(data.get(name), dict) else None

    def add(self, document: Mapping[str, Any], source: Path | str) -> None:
        """Lay the sections of one document over those that are here already."""
        # Where one file has both, as a copy of a preset with an antenna added does, the antenna holds.
        if "antenna" in document and "detection" in document:
            document = {name: value for name, value in document.items() if name != "detection"}
            self.lost[source, "[antenna] holds in its place. Remove one of the two"].append("[detection]")
        for name, alternative in (("antenna", "detection"), ("detection", "antenna")):
            if name in document and isinstance(replaced := self.data.pop(alternative, None), dict):
                self._note_lost(alternative, replaced, f"the later [{name}] holds in place of [{alternative}]")
        if "variations" in document and self.data.get("variations"):
            cause = "a later list replaces it. Put all variations into one file"
            self.lost[self.sources["variations"], cause].append("[[variations]]")
        if "particles" in document and (document["particles"] is False or document["particles"] is None):
            # The antennas trigger themselves, whatever the preset says.
            document = {name: value for name, value in document.items() if name != "particles"}
            self._note_lost("particles", self.data.pop("particles", {}), "the later particles = false removes it")
        for name, given in document.items():
            self.sources[name] = source
            value = given if isinstance(given, Mapping) else plain(given, f"{source}: {name}")
            if isinstance(value, Mapping) and isinstance(self.data.setdefault(name, {}), dict):
                self._add_section(name, self._plain_keys(name, lower_keys(value, source), source), source)
            elif isinstance(value, list):
                self.data[name] = [lower_keys(v, source) if isinstance(v, Mapping) else v for v in value]
            else:
                self.data[name] = value

    def _plain_keys(self, name: str, keys: dict[str, Any], source: Path | str) -> dict[str, Any]:
        """Turn a section's values into plain Python values. A layout given as a table is kept in `layout_tables`."""
        if name in ("array", "particles") and keys.get("layout") is not None:
            is_file = isinstance(keys["layout"], str | os.PathLike) or isinstance(source, Path)
            self.layout_tables[name] = None if is_file else keys["layout"]
            keys = keys if is_file else keys | {"layout": "(a table from Python)"}
        if name == "site" and hasattr(keys.get("horizon"), "columns"):  # a DataFrame, whose header may say compass
            keys = keys | {"horizon": read_horizon(keys["horizon"])}
        if name == "particles":  # a DataFrame's headers say what its columns are
            keys = keys | {
                key: read_probabilities(key, keys[key]) for key in TABLE_KEYS if hasattr(keys.get(key), "columns")
            }
        return {key: plain(value, f"{source}: {name}.{key}") for key, value in keys.items()}

    def _add_section(self, name: str, keys: dict[str, Any], source: Path | str) -> None:
        """Add one section. A change to another built-in footprint first brings in that model's own constants."""
        if name == "footprint" and (model := str(keys.get("model")).strip().casefold()) in BUILT_IN:
            keys["model"] = model
            if self.data[name].get("model") != model:
                cause = f'the later footprint.model = "{model}" starts from its own constants'
                self._note_lost(name, self.data[name].keys() - keys.keys(), cause)
                self.data[name].clear()
                self._lay_keys(name, {"model": model, **BUILT_IN[model].DEFAULTS}, source)
        stated = keys.get("standing") if name in SECTIONS_WITH_STANDING else None
        self._lay_keys(name, keys, source)
        if folder_of(source) != PRESETS:
            self._written |= {f"{name}.{key}": source for key in keys}
            self._note_stray_standing(name, stated, keys, source)

    def _note_stray_standing(self, name: str, stated: Any, keys: dict[str, Any], source: Path | str) -> None:
        """Note a standing that is stated for keys which the same section does not give."""
        if isinstance(stated, Mapping):
            stray = [f"{name}.standing.{key}" for key in stated if key not in keys]
        else:
            stray = [f"{name}.standing"] if stated and not keys else []
        if stray:
            self.lost[source, "a standing describes only keys that are given beside it"] += stray

    def _note_lost(self, name: str, keys: Iterable[str], cause: str) -> None:
        """Remember those of a section's dropped keys that the user wrote."""
        for key in self.written_among(*(f"{name}.{key}" for key in sorted(keys))):
            self.lost[self._written.pop(key), cause].append(key)

    def written_among(self, *keys: str) -> list[str]:
        """Return those of the keys, given as "section.key", that come from the user and still hold."""
        return [key for key in keys if key in self._written]

    def _lay_keys(self, name: str, keys: dict[str, Any], source: Path | str) -> None:
        """Set a section's keys with their sources and standings, and drop the inherited keys that they displace."""
        section = self.data[name]
        stated = keys.pop("standing", {}) if name in SECTIONS_WITH_STANDING else {}
        if not isinstance(stated, Mapping):
            stated = dict.fromkeys(keys, stated)
        displaced = self._displaced(name, keys)
        dropped = displaced - keys.keys()
        if name == "antenna" and "height_m" in dropped & self.left_to_preset(name):
            self.lost_height_m = section["height_m"]
        causes = [f"{name}.{key}" for key in keys if self._displaced(name, {key: keys[key]}) & dropped]
        self._note_lost(name, dropped - {"shape"}, f"replaced by the later {', '.join(causes)}")
        for key in displaced:
            del section[key]
        for key, value in keys.items():
            # The same file name in another folder is another file.
            if key in stated or section.get(key) != value or key == "layout":
                self.standing[f"{name}.{key}"] = str(stated.get(key, "user"))
            section[key], self.sources[f"{name}.{key}"] = value, source

    def _displaced(self, name: str, keys: dict[str, Any]) -> set[str]:
        """Return the inherited keys of a section that no longer hold once these keys are set."""
        inherited = set(self.data[name])
        if name == "footprint" and keys.get("model", self.data[name].get("model")) != self.data[name].get("model"):
            return inherited - {"spread", "shower_spread"}
        if name == "fiducial" and str(keys.get("shape", "circle")).casefold() != "circle":
            return inherited
        displaced = set(LAYOUT_KEYS if "layout" in keys else ())
        if name == "antenna" and "arms" in keys:  # another antenna, which is in free space unless it is given a height
            displaced |= {"height_m", "ground_permittivity", "ground_conductivity_s_m"} - keys.keys()
        if name == "site" and keys.keys() & {"latitude_deg", "longitude_deg", "year"}:
            displaced |= FIELD_KEYS  # those of another place or time
        for groups in _ALTERNATIVES.get(name, []):
            if any(group & keys.keys() for group in groups):
                displaced |= {key for group in groups if not group & keys.keys() for key in group}
        if displaced & inherited:
            displaced.add("shape")  # the fiducial area's shape is then inferred from the new keys
        return displaced & inherited

    def fill(self, name: str, keys: Mapping[str, Any], standing: str) -> None:
        """Set keys that follow from other keys, such as the magnetic field from a place and a year."""
        self.data[name].update(keys)
        self.filled |= {f"{name}.{key}" for key in keys}
        self.standing |= {f"{name}.{key}": standing for key in keys}
        for key in keys:
            self.sources.pop(f"{name}.{key}", None)

    def default_constants(self) -> frozenset[str]:
        """Return the footprint's constants that no file of the user's gives."""
        keys = self.data["footprint"].keys() - _NO_CONSTANTS
        return frozenset(key for key in keys if not self.written_among(f"footprint.{key}"))

    def keep_apart_from_refit(self) -> None:
        """Warn if the user gives constants of the footprint's shape, but none of those that a refit has added.

        A whole shape, such as `calibrate` wrote before the refit, goes without the added constants and stays as it was.
        """
        keys = self.data.get("footprint")
        for (model, _), former in FORMER_DEFAULTS.items():
            if not isinstance(keys, dict) or keys.get("model") != model:
                continue
            shape, left_open = former.keys() - {"scale", "spread", "shower_spread"}, self.default_constants()
            added, own = sorted(BUILT_IN[model].DEFAULTS.keys() - {*former, *_NO_CONSTANTS}), shape - left_open
            if not own or not added or not left_open.issuperset(added):
                continue
            if own == shape:
                self.data["footprint"] = {key: value for key, value in keys.items() if key not in added}
                warn(
                    f"[footprint] holds the constants of an older {model} model. They are kept, and {', '.join(added)} "
                    "are 0, so the refit does not apply. Remove the constants, and calibrate again if you did before."
                )
            else:
                warn(
                    f"[footprint] gives {', '.join(sorted(own))}, but the other constants are those of a refit, which "
                    f"added {', '.join(added)}. Remove values that were meant for the older model, or give these too."
                )

    def left_to_preset(self, name: str) -> set[str]:
        """Return those of a section's keys that come from the preset, because no file of the user's gives them."""
        return {key for key in self.data.get(name, {}) if folder_of(self.sources.get(f"{name}.{key}", "")) == PRESETS}

    def changed_from_preset(self, name: str) -> set[str]:
        """Return those of a section's keys whose values differ from the preset's."""
        return {key for key, value in self.data[name].items() if value != self._preset_data.get(name, {}).get(key)}

    def source_of(self, keys: Sequence[str], workflow: Path | str) -> Path | str:
        """Return the file that the user must edit to fix an error at this path of keys. It is never a preset."""
        found = self.sources.get(".".join(keys[:2]), workflow)
        return workflow if folder_of(found) == PRESETS else found

    def path_at(self, key: str, name: str) -> TableName:
        """Return the path of a file that a key names, counted from the folder of the file that gave the key."""
        folder = folder_of(self.sources[key])
        return split_name(folder / Path(name).expanduser(), folder)
