"""What a notebook shows."""

import re

import nbformat
import pandas as pd
import pytest
from helpers import ROOT, chunk_files, small
from nbclient import NotebookClient

import radioeff


@pytest.mark.slow
def test_the_example_runs_in_a_real_kernel(tmp_path):
    notebook = nbformat.read(ROOT / "docs/example.ipynb", 4)
    quiet = 'radioeff.run(workflow, "spiral.zarr", overwrite=True, progress=False);'
    notebook.cells.append(nbformat.v4.new_code_cell(quiet))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output["data"] for cell in notebook.cells for output in cell.get("outputs", []) if "data" in output]
    bars = re.findall(r'<progress value="(\d+)" max="(\d+)"></progress> (\w+)', str(shown))
    assert {what for *_, what in bars} == {"computing", "reducing", "sampling"}
    assert all(done == total for done, total, _ in bars)
    assert sum("image/png" in data for data in shown) == 4
    assert sum(data.get("text/html", "").startswith("<table") for data in shown) == 3
    assert not [output for output in notebook.cells[-1].outputs if "data" in output]


def test_outside_a_notebook_there_is_no_progress_by_default(tmp_path, capsys):
    radioeff.run(small(), tmp_path / "s.zarr")
    assert capsys.readouterr() == ("", "")


def test_displays_are_short_and_tell_what_matters(store):
    chunk_files(store)[0].unlink()
    found = radioeff.check("tunka-rex", timing=False)
    for shown, words in (
        (found, "23,392,800"),
        (found.workflow, "at least 3 hit"),
        (radioeff.status(store), "1 missing"),
    ):
        assert words in repr(shown) and words in shown._repr_html_()
        assert len(repr(shown)) < 1200 and len(repr(shown).splitlines()) <= 20


def test_a_user_s_text_stays_text():
    layout = pd.DataFrame({"east": [0, 100, 0], "north": [0, 0, 100]})
    workflow = radioeff.load_workflow(small(array={"layout": layout, "standing": "<script>\x1b[2J"}))
    assert "&lt;script&gt;\\x1b[2J" in workflow._repr_html_() and "<script>\\x1b[2J" in repr(workflow)
