"""The workflow key `array.filter`, which keeps only some rows of a layout."""

import fnmatch
from collections.abc import Sequence

from radioeff.errors import InputError, suggestion
from radioeff.formats.layouts.layout import LayoutOptions
from radioeff.formats.tables.assignment import choice_in
from radioeff.formats.tables.table import Table, normalised_name


def filter_rows(table: Table, options: LayoutOptions) -> Table:
    """Return the rows that have one of the wanted values in every column that the filter names.

    Letter case is ignored, and a value may hold the wildcards * and ?. A value that matches no row is an error.
    """
    for header, wanted in options.filter.items():
        choice = choice_in(table.headers, header)
        if choice is None or len(choice.indices) != 1:
            raise InputError(
                f"array.filter: {table.path} has no single column '{header}'. {suggestion(header, table.headers)}"
            )
        words = table.words(choice.indices[0])
        cells = [normalised_name(word).casefold() for word in words]
        kept: set[str] = set()
        for value in wanted if isinstance(wanted, Sequence) and not isinstance(wanted, str) else [wanted]:
            pattern = normalised_name(str(value)).casefold()
            matching = {cell for cell in set(cells) if cell == pattern or fnmatch.fnmatchcase(cell, pattern)}
            if not matching:
                raise InputError(
                    f"array.filter: no row of {table.path} that is left has {header} = {value}. "
                    + suggestion(str(value), dict.fromkeys(words))
                )
            kept |= matching
        table = table.rows([cell in kept for cell in cells])
    return table
