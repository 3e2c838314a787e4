"""From a preset, included files and the workflow file itself to one checked Workflow."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from radioeff.errors import InputError, suggestion
from radioeff.formats.layouts.files import read_layout
from radioeff.formats.layouts.layout import LayoutOptions
from radioeff.formats.sections import lower_keys, validate
from radioeff.formats.tables.columns import MICROVOLTS_PER_M, Column
from radioeff.formats.tables.delimited import read_table
from radioeff.formats.text import MEGABYTE, PathLike, read_toml, write_text
from radioeff.model.footprints import BUILT_IN, DEFAULT_MODEL
from radioeff.workflow.checks import require_computable
from radioeff.workflow.own_footprint import read_code
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import Settings

WorkflowLike: TypeAlias = Workflow | PathLike | Mapping[str, Any]

PRESETS = Path(__file__).parent.parent / "presets"
_SECTIONS_WITH_STANDING = ("site", "array", "footprint", "detection", "trigger", "fiducial")
# Setting a key of one group drops the inherited keys of its rivals.
_RIVALS = {
    "site": [
        [{"depth_g_cm2"}, {"altitude_m"}],
        [{"field_north_ut", "field_down_ut"}, {"field_strength_ut", "inclination_deg"}],
    ],
    "detection": [[{"half_uv_m", "width_uv_m", "width_slope"}, {"curve"}]],
    "fiducial": [[{"center_m", "radius_m"}, {"vertices_m"}, {"margin_m"}]],
}


def load_workflow(workflow: WorkflowLike) -> Workflow:
    """Read and check a workflow.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        A TOML file, a preset's name, the same keys as a dictionary, or a loaded workflow.

    Returns
    -------
    Workflow
        Its `detector` is the plain NumPy model, with `signals_uv_m`, `mean` and `std`.
    """
    if isinstance(workflow, Workflow):
        return workflow
    source: Path | str
    if isinstance(workflow, Mapping):
        source, document = "workflow", workflow
    else:
        source = Path(workflow).expanduser()
        if not source.is_file() and (not source.suffix and len(source.parts) == 1):
            source, document = str(workflow), {"preset": str(workflow)}
        elif source.is_dir():
            raise InputError(f"{source} is a folder. Give a workflow: a TOML file or a preset's name.")
        else:
            document = read_toml(source)
    layers = _Layers()
    layers.add_with_bases(document, source)
    return layers.resolve(source)


def init(path: PathLike = "workflow.toml") -> Path:
    """Write a commented workflow that runs as it is.

    Parameters
    ----------
    path : path
        The file to write. An existing one is left alone.

    Returns
    -------
    Path
        The file written.
    """
    target = Path(path)
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name.")
    write_text(target, (PRESETS / "_commented.toml").read_text(encoding="utf-8"))
    return target


def _folder_of(source: Path | str) -> Path:
    return source.parent if isinstance(source, Path) else Path()


def _preset_path(name: object, source: object) -> Path:
    presets = {path.stem: path for path in PRESETS.glob("[!_]*.toml")}
    if str(name).strip().casefold() not in presets:
        raise InputError(f"{source}: there is no file or preset '{name}'. {suggestion(str(name), presets)}")
    return presets[str(name).strip().casefold()]


class _Layers:
    """Keys laid over each other, each remembering its file and its standing."""

    def __init__(self) -> None:
        self.data: dict[str, Any] = {}
        self.sources: dict[str, Path | str] = {}
        self.standing: dict[str, str] = {}

    def add_with_bases(self, document: Mapping[str, Any], source: Path | str) -> None:
        document = lower_keys(document, source)
        if not document:
            raise InputError(f'{source} has no keys. Start with preset = "tunka-rex", or see radioeff init.')
        preset = _preset_path(document.get("preset", "tunka-rex"), source)
        self.add(read_toml(preset) if document.pop("preset", None) else {"footprint": {"model": DEFAULT_MODEL}}, preset)
        included = document.pop("include", [])
        for name in included if isinstance(included, list) else [included]:
            path = _folder_of(source) / Path(str(name)).expanduser()
            self.add(lower_keys(read_toml(path), path), path)
        self.add(document, source)

    def add(self, document: Mapping[str, Any], source: Path | str) -> None:
        for name, value in document.items():
            self.sources[name] = source
            if isinstance(value, Mapping) and isinstance(self.data.setdefault(name, {}), dict):
                self._add_section(name, lower_keys(value, source), source)
            elif isinstance(value, list):
                self.data[name] = [lower_keys(v, source) if isinstance(v, Mapping) else v for v in value]
            else:
                self.data[name] = value

    def _add_section(self, name: str, keys: dict[str, Any], source: Path | str) -> None:
        if name == "footprint" and (model := str(keys.get("model")).strip().casefold()) in BUILT_IN:
            keys["model"] = model
            if self.data[name].get("model") != model:
                self.data[name].clear()
                self._lay_keys(name, {"model": model, **BUILT_IN[model].DEFAULTS}, source)
        self._lay_keys(name, keys, source)

    def _lay_keys(self, name: str, keys: dict[str, Any], source: Path | str) -> None:
        section = self.data[name]
        stated = keys.pop("standing", {}) if name in _SECTIONS_WITH_STANDING else {}
        if not isinstance(stated, Mapping):
            stated = dict.fromkeys(keys, stated)
        for key in self._displaced(name, keys):
            del section[key]
        for key, value in keys.items():
            # The same file name in another folder is another file.
            if key in stated or section.get(key) != value or key == "layout":
                self.standing[f"{name}.{key}"] = str(stated.get(key, "user"))
            section[key], self.sources[f"{name}.{key}"] = value, source

    def _displaced(self, name: str, keys: dict[str, Any]) -> set[str]:
        inherited = set(self.data[name])
        if name == "array" and "layout" in keys:
            return inherited
        if name == "footprint" and keys.get("model", self.data[name].get("model")) != self.data[name].get("model"):
            return inherited - {"spread"}
        if name == "fiducial" and str(keys.get("shape", "circle")).casefold() != "circle":
            return inherited
        displaced: set[str] = set()
        for groups in _RIVALS.get(name, []):
            if any(group & keys.keys() for group in groups):
                displaced |= {key for group in groups if not group & keys.keys() for key in group}
        return (displaced | {"shape"} if displaced & inherited else displaced) & inherited

    def resolve(self, source: Path | str) -> Workflow:
        def source_of(keys: Sequence[str]) -> Path | str:
            found = self.sources.get(".".join(keys[:2]), source)
            return source if _folder_of(found) == PRESETS else found

        def path_at(key: str, name: str) -> Path:
            return _folder_of(self.sources[key]) / Path(name).expanduser()

        for name, key in (("array", "layout"), ("detection", "curve")):
            if isinstance(self.data.get(name), dict) and isinstance(self.data[name].get(key), Path):
                self.data[name][key] = str(self.data[name][key])
        detection = self.data.get("detection")
        if isinstance(detection, dict) and isinstance(detection.get("curve"), str):
            detection["curve"] = _read_curve(path_at("detection.curve", detection["curve"]))
        settings = validate(Settings, self.data, source_of)

        options = settings.array.model_dump(exclude={"layout"})
        options["columns"] = lower_keys(options["columns"], source)
        layout_path = path_at("array.layout", settings.array.layout)
        layout = read_layout(layout_path, LayoutOptions(**options), settings.site.declination_deg)
        code = None
        if settings.footprint.model not in BUILT_IN:
            code = read_code(settings.footprint.model, _folder_of(self.sources["footprint.model"]))
        about_reading = {*options, "shape", "lg_energy_range", "zenith_range_deg"}
        standing = {
            f"{name}.{key}": self.standing[f"{name}.{key}"]
            for name in _SECTIONS_WITH_STANDING
            for key in self.data[name]
            if key not in about_reading
        }
        workflow = Workflow(settings, layout, standing, code)
        try:
            require_computable(workflow)
        except InputError as error:
            raise InputError(f"{source}: {error}") from error.__cause__
        return workflow


def _read_curve(path: Path) -> list[list[float]]:
    signal = Column("signal_uv_m", "signal field amplitude", MICROVOLTS_PER_M)
    probability = Column("probability", "probability p p0 efficiency")
    table = read_table(path, [signal, probability], most_bytes=MEGABYTE)
    signals_uv_m, probabilities = table.quantity(signal), table.quantity(probability)
    table.require(
        np.diff(signals_uv_m, prepend=-1e-300) > 0, table.index(signal), "above the row before, and 0 or more"
    )
    table.require((probabilities >= 0) & (probabilities <= 1), table.index(probability), "between 0 and 1")
    return [[float(s), float(p)] for s, p in zip(signals_uv_m, probabilities, strict=True)]
