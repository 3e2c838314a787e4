"""Short displays of an object, the same in a terminal, at a prompt and in a notebook."""

import html

from radioeff.errors import printable

Summary = dict[str, str]  # from a label to its text, which may have several lines
_INDENT = 13  # characters in the column of labels


class HasSummary:
    """A base class that shows an object as the labelled lines of its `_summary`.

    A dataclass that inherits from it needs repr=False, or its own __repr__ replaces this one.
    """

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        lines = (f"{name + ':':<{_INDENT}}{text}" for name, text in self._summary().items())
        return printable("\n".join(line.replace("\n", "\n" + " " * _INDENT) for line in lines))

    def _repr_html_(self) -> str:
        style = 'style="text-align: left; vertical-align: top; white-space: pre-line"'
        rows = (
            f"<tr><th {style}>{name}</th><td {style}>{html.escape(printable(text))}</td></tr>"
            for name, text in self._summary().items()
        )
        # The classes keep a notebook from reading dollar signs as mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'
