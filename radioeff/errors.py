"""What radioeff raises and warns, with the helpers that word it."""

import difflib
import functools
import itertools
import json
import os
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from typing import Any, ParamSpec, Protocol, TypeVar


class _Labelled(Protocol):
    attrs: Any


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", bound=_Labelled)
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_ISSUED: ContextVar[list[str] | None] = ContextVar("issued", default=None)


def printable(text: str) -> str:
    """With control characters written out, as \\x1b: a name from a file must not steer the terminal."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


class _Printable(Exception):
    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(_Printable, ValueError):
    """A file, key or argument is wrong. The message names it and the mend (exit code 2)."""


class RunError(_Printable, RuntimeError):
    """Sound input could not be carried through: cluster, disk or an unfinished store (exit code 1)."""


class RadioeffWarning(_Printable, UserWarning):
    """A result is computed, but deserves a second look."""


def warn(message: str) -> None:
    """A doubt about a result. Within a call that `keeps_warnings`, it is issued once and travels with the result."""
    if (issued := _ISSUED.get()) is None or message not in issued:
        if issued is not None:
            issued.append(message)
        warnings.warn(message, RadioeffWarning, stacklevel=_levels_to_caller())


def warn_all(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)


def warn_of_unused_options(reason: str, **options: object) -> None:
    """Name those of the options that were given, by their flags, and say why they have no effect."""
    flags = [f"--{name.replace('_', '-')}" for name, value in options.items() if value is not None]
    if flags:
        warn(f"{', '.join(flags)} {'has' if len(flags) == 1 else 'have'} no effect {reason}.")


def warn_about_progress(message: str) -> None:
    """About how the work goes. It casts no doubt on the result."""
    warnings.warn(message, RadioeffWarning, stacklevel=_levels_to_caller())


def _levels_to_caller() -> int:
    """So that a warning points at the user's line."""
    own = os.path.dirname(__file__) + os.sep
    frames = traceback.walk_stack(sys._getframe(1))
    return 1 + sum(1 for _ in itertools.takewhile(lambda one: one[0].f_code.co_filename.startswith(own), frames))


def warnings_so_far() -> list[str]:
    return list(_ISSUED.get() or [])


def warnings_in(attributes: Mapping[Any, Any]) -> list[str]:
    return list(json.loads(attributes.get("warnings", "[]")))


def with_warnings(result: Result) -> Result:
    """Add those issued so far to a Dataset's own."""
    result.attrs = result.attrs | {
        "warnings": json.dumps(list(dict.fromkeys(warnings_in(result.attrs) + warnings_so_far())))
    }
    return result


def keeps_warnings(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public call that returns a Dataset."""

    @functools.wraps(function)
    def keeping(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        outer = _ISSUED.get()
        token = _ISSUED.set([] if outer is None else outer)
        try:
            return with_warnings(function(*arguments, **keywords))
        finally:
            _ISSUED.reset(token)

    return keeping


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known word as a question, or else the first few known words."""
    by_folded = {name.casefold(): name for name in reversed(list(known))}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    close = close or [name for name in by_folded if name.startswith(word.casefold())]
    if close:
        return f"Did you mean '{by_folded[close[0]]}'?"
    return f"Choose from: {short_list(reversed(by_folded.values()), 20)}."


def short_list(items: Iterable[object], most: int = 5) -> str:
    """A list that stays short enough for a message."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
