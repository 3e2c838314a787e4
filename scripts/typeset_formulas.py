"""This MkDocs hook turns the manual's LaTeX into MathML, which browsers typeset without a script or a network."""

import html
import re

from latex2mathml.converter import convert

# The arithmatex extension leaves \(...\) in a span for a formula in the text, and \[...\] in a div for a displayed one.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    """Return a page's HTML with each of its formulas in MathML."""
    return FORMULA.sub(typeset, content)


def typeset(formula: re.Match[str]) -> str:
    """Return one formula in MathML, inside the element that held its LaTeX."""
    element, latex = formula.groups()
    # The converter knows the "aligned" environment only by the name "align*".
    latex = html.unescape(latex).replace("{aligned}", "{align*}")
    # MathML breaks no lines, so equations that stand side by side each get an element, which the page can wrap.
    equations = [latex] if element == "span" or r"\begin" in latex else latex.split(r"\qquad")
    mathml = "".join(convert(equation, display="block" if element == "div" else "inline") for equation in equations)
    return f'<{element} class="arithmatex">{mathml}</{element}>'
