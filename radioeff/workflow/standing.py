"""Summaries of where a workflow's constants come from.

Each "section.key" has a standing, such as "assumed", "tuned", "user" or "paper" (Lenok and Schröder, arXiv:2208.07233).
Details may follow after a colon; the word before it is the standing's kind.
"""

from collections.abc import Mapping

_PLAIN_WORDS = {"paper": "the paper's", "user": "yours"}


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
