"""What the HTML reports share: their templates, which lie beside this file, and files embedded in a page."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import tomli_w

from radioeff.workflow.resolved import Workflow


def render_page(template: str, workflow: Workflow, **values: Any) -> str:
    """Fill a template, which also gets the workflow as TOML, and its constants grouped by where they come from."""
    keys = workflow.settings.model_dump(exclude_none=True)
    standing: dict[str, list[str]] = {}
    for key, words in workflow.standing.items():
        section, _, name = key.partition(".")
        standing.setdefault(words, []).append(f"{key} = {keys[section][name]}" if name in keys[section] else key)
    templates = jinja2.Environment(autoescape=True, loader=jinja2.FileSystemLoader(Path(__file__).parent))
    return templates.get_template(template).render(workflow=tomli_w.dumps(keys), standing=standing, **values)


def data_url(content: bytes, media_type: str) -> str:
    """Return a URL that holds a whole file, so that a page needs no other file."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
