"""Where a workflow's constants come from, in words."""

from collections.abc import Mapping

_PLAIN_WORDS = {"paper": "the paper's", "user": "yours"}


def by_standing(standing: Mapping[str, str]) -> str:
    """Each standing with the sections that have such constants, in one line. Stores and tables keep this."""
    sections: dict[str, dict[str, None]] = {}
    for key, words in standing.items():
        sections.setdefault(words.partition(":")[0], {})[key.partition(".")[0]] = None
    return "; ".join(f"{kind} ({', '.join(names)})" for kind, names in sections.items())


def by_section(standing: Mapping[str, str]) -> list[str]:
    """For people: a line for each group of sections whose constants stand alike."""
    kinds: dict[str, set[str]] = {}
    for key, words in standing.items():
        kind = words.partition(":")[0]
        kinds.setdefault(key.partition(".")[0], set()).add(_PLAIN_WORDS.get(kind, kind))
    sections: dict[str, list[str]] = {}
    for section, found in kinds.items():
        words = ", ".join(f"some {kind}" for kind in sorted(sorted(found), key=len)) if len(found) > 1 else min(found)
        sections.setdefault(words, []).append(section)
    return [f"{', '.join(names)}: {words}" for words, names in sections.items()]
