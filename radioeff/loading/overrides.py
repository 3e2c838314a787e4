"""Keys that are set from outside a workflow's file, by their dotted names: those of --set, and those of a scan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

OPTION = "--set"


@dataclass(frozen=True)
class Overridden:
    """A workflow's file or a preset's name, with the values of --set. Like a path, it can be read again and again."""

    name: str
    values: Mapping[str, Any]

    def __fspath__(self) -> str:
        return self.name


def by_section(values: Mapping[str, Any], inherited: Mapping[str, Any]) -> dict[str, Any]:
    """Turn values by dotted name into the nested tables of a workflow.

    A key's own table, such as that of footprint.parameters, is later replaced as a whole. So a name that reaches into
    one takes the table's other entries along, from the `inherited` sections.
    """
    sections: dict[str, Any] = {}
    for name, value in values.items():
        path = name.split(".")
        if len(path) > 2 and path[1] not in sections.get(path[0], {}):
            section = inherited.get(path[0])
            sections = _with_value(sections, path[:2], section.get(path[1]) if isinstance(section, Mapping) else None)
        sections = _with_value(sections, path, value)
    return sections


def _with_value(table: Any, path: Sequence[str], value: Any) -> dict[str, Any]:
    """Return a copy of the table with the value at this path of keys. Whatever is no table counts as an empty one."""
    entries, (key, *inner) = dict(table) if isinstance(table, Mapping) else {}, path
    return entries | {key: _with_value(entries.get(key), inner, value) if inner else value}
