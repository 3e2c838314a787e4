"""Statements in a table's name, and the loose layouts of text that every table may have."""

import pytest

import radioeff
from radioeff.errors import InputError
from radioeff.formats.tables.assignment import unused_warnings
from radioeff.formats.tables.columns import METRES, Column
from radioeff.formats.tables.reading import Dialect, read_table

EAST, NORTH = Column("east", "east", METRES), Column("north", "north", METRES)


def read(path, text=None, statement="", columns=None):
    if text is not None:
        path.write_text(text)
    table = read_table(f"{path}{statement}", [EAST, NORTH], Dialect(columns=columns))
    return [*table.quantity(EAST), *table.quantity(NORTH)]


def test_a_name_states_columns_beside_the_option(tmp_path):
    assert read(tmp_path / "a#1.csv", "a,b\n1,2\n", "#east=b[km],north=-1") == [2000, -1]
    assert read(tmp_path / "a#1.csv", None, "#east=b", {"north": "a"}) == [2, 1]
    with pytest.raises(InputError, match="Keep one"):
        read(tmp_path / "a#1.csv", None, "#east=b", {"east": "a"})


def test_a_file_that_has_the_whole_name_wins(tmp_path):
    (tmp_path / "a.csv").write_text("east,north\n1,2\n")
    assert read(tmp_path / "a.csv#east=2", "east,north\n3,4\n") == [3, 4]


def test_a_sheet_and_a_statement(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append([1, 2])
    book.create_sheet("B").append([3, 4])
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx", None, "#B#east=2,north=1") == [4, 3]


def test_a_refusal_shows_the_columns_and_keeps_what_was_stated(tmp_path):
    with pytest.raises(InputError, match=r"1 'a' \(5\), 2 'b' \(6\).*a.csv#east=a,north=HEADER"):
        read(tmp_path / "a.csv", "a,b\n5,6\n", "#east=a")


def test_statements_survive_a_workflows_folder(tmp_path):
    (tmp_path / "a.txt").write_text("0 0\n0 1\n1 0\n1 1\n")
    (tmp_path / "c.txt").write_text("0 0\n1 2\n")
    keys = "array.layout = 'a.txt#east=1[km],north=2'\ndetection.curve = 'c.txt#signal=2[mV/m],probability=1'"
    (tmp_path / "w.toml").write_text(f"preset = 'tunka-rex'\n{keys}")
    workflow = radioeff.load_workflow(tmp_path / "w.toml")
    assert workflow.layout.position_m.max(axis=0).tolist() == [1000, 1, 0]
    assert workflow.layout_file == tmp_path / "a.txt" and list(workflow.settings.detection.curve[-1]) == [2000, 1]


def test_a_hint_names_the_table_as_the_workflow_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("east,north,alt,height\n0,0,1,2\n")
    (workflow := tmp_path / "plans/w.toml").parent.mkdir()
    with pytest.warns(radioeff.RadioeffWarning, match=r"Choose with '\.\./a\.csv#up=alt'"):
        radioeff.init("plans/start.toml", layout="a.csv")
    workflow.write_text("preset = 'tunka-rex'\narray.layout = '../a.csv'")
    with pytest.raises(InputError, match=r"Choose with '\.\./a\.csv#up=alt'"):
        radioeff.load_workflow(workflow)


@pytest.mark.parametrize(
    "text",
    [
        "id\teast\tnorth\nA\t1\t3\nB 2 4\n",
        "id\teast\tnorth\nA 1 3\nB\t2\t4\n",
        "id\teast\tnorth\nA b\t1\t3\nB c\t\t2\t\t4\n",
        "Latitude: 41.0\n\neast\t\tnorth\n1\t\t3\n2\t\t4\n\neast: the way (0 = S, 90 = W) in metres\n\n(c) Me\n",
        "# Column 1: north\n# Column 2: east [m]\n3 1\n4 2\n",
        "# Columns: east, north\n1 3\n2 4\n",
    ],
)
def test_loose_layouts_of_text(tmp_path, text):
    assert read(tmp_path / "a.txt", text) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "text", ["id\teast\tnorth\nA 0\t1\t3\nA 1\t4\n", "id,east,north\nA,1,3\n\nB 2 4\n", "east,north\n1,5,3,5\n"]
)
def test_a_damaged_row_is_neither_guessed_nor_taken_for_a_legend(tmp_path, text):
    with pytest.raises(InputError, match="values for"):
        read(tmp_path / "a.txt", text)


def test_a_last_row_without_numbers_is_no_legend(tmp_path):
    with pytest.raises(InputError, match="line 4"):
        read(tmp_path / "a.txt", "id,east,north\nA,1,3\n\nB,lost,lost\n")


def test_unused_columns_that_could_matter_are_named(tmp_path):
    (tmp_path / "a.csv").write_text("east,north,UpTime,status,colour,gain_dB\n1,2,0.3,ok,red,4\n")
    (warning,) = unused_warnings(read_table(tmp_path / "a.csv", [EAST, NORTH]), [0, 1], "")
    assert "columns 'UpTime', 'gain_dB' are not used" in warning
