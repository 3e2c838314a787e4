"""NEC's output in its several forms, against the plain run of the same antenna."""

import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import require
from numpy.testing import assert_allclose

from radioeff import InputError
from radioeff.formats.simulations.nec import is_nec, read_nec

EAST, NORTH = "GW 1 11 -1.3 0 1.5 1.3 0 1.5 0.003", "GW 1 11 0 -1.3 1.6 0 1.3 1.6 0.003"
BOTH = f"{EAST}\n{NORTH.replace('GW 1', 'GW 2')}"
FEED, SECOND_FEED, SKY = "EX 0 1 6 0 1 0", "EX 0 2 6 0 1 0", "RP 0 3 4 1000 0 10 40 90"
SWEEP = f"FR 0 2 0 0 30 40\n{SKY}"


@pytest.fixture
def run(tmp_path):
    require(shutil.which("nec2c"), "needs nec2c")

    def output(*cards, wires=EAST, comment="A dipole"):
        (tmp_path / "a.nec").write_text("\n".join([f"CM {comment}", "CE", wires, "GE 1", "GN 1", *cards, "EN", ""]))
        subprocess.run(["nec2c", "-i", "a.nec", "-o", "a.out"], cwd=tmp_path, check=True)
        return (tmp_path / "a.out").read_text()

    return output


def lengths(*texts, load_ohm=300):
    return [rows.length for text in texts for rows in read_nec(Path("a.out"), text, load_ohm)]


@pytest.mark.parametrize("load_ohm", [None, 300])
@pytest.mark.parametrize("network", ["NT 9 1 1 6 0 0 0 1 0 0", "NT 1 6 9 1 0 0 0 1 0 0"])
def test_a_current_source_equals_a_voltage_source(run, network, load_ohm):
    current = run(network, "EX 0 9 1 0 0 1", SWEEP, wires=f"{EAST}\nGW 9 1 0 0 9000 0.1 0 9000 0.001")
    assert_allclose(lengths(current, load_ohm=load_ohm), lengths(run(FEED, SWEEP), load_ohm=load_ohm), rtol=2e-3)


@pytest.mark.parametrize("comment", ["Frequency: 30-80 MHz", "FREQUENCY = 5 MHz", "-- Radiation patterns --\nCM 1 arm"])
def test_comments_are_skipped(run, comment):
    assert_allclose(lengths(run(FEED, SWEEP, comment=comment)), lengths(run(FEED, SWEEP)))


def test_joined_runs_are_sorted_by_antenna(run):
    order = [(EAST, 30), (NORTH, 30), (NORTH, 70), (EAST, 70)]
    files = [run(FEED, f"FR 0 1 0 0 {mhz} 0", SKY, wires=wires) for wires, mhz in order]
    expected = lengths(run(FEED, SWEEP), run(FEED, SWEEP, wires=NORTH))
    assert_allclose(lengths("".join(files)), expected)


def test_feeds_in_turn_are_channels(run):
    expected = lengths(run(FEED, SWEEP, wires=BOTH), run(SECOND_FEED, SWEEP, wires=BOTH))
    assert len(expected) == 2
    assert_allclose(lengths(run(FEED, SWEEP, SECOND_FEED, SWEEP, wires=BOTH)), expected)


def test_a_split_feed_is_one_feed(run):
    split = run("EX 0 1 20 0 1 0", "EX 0 1 21 0 1 0", SWEEP, wires=EAST.replace(" 11 ", " 40 "))
    whole = run("EX 0 1 11 0 1 0", SWEEP, wires=EAST.replace(" 11 ", " 21 "))
    assert_allclose(lengths(split), lengths(whole), rtol=0.03)


def test_runs_that_give_no_channel(run):
    with pytest.raises(InputError, match="2 feeds are driven together"):
        lengths(run(FEED, SECOND_FEED, SWEEP, wires=BOTH))
    with pytest.raises(InputError, match="Repeat the FR card"):
        lengths(run(FEED, SWEEP, SECOND_FEED, SKY, wires=BOTH))
    for last in ("XQ 0", "PT 1 1 6 6\nXQ 0", SKY):
        with pytest.raises(InputError, match=r"receiving run.*EX 0.*RP card"):
            lengths(run("EX 1 2 2 0 0 0 0 10 10", "FR 0 1 0 0 30 0", last))


def test_an_input_deck_is_recognised():
    deck = f"CM for the Numerical Electromagnetics Code\nCE\n{EAST}\nGE 0\n{FEED}\n{SWEEP}\nEN\n"
    assert is_nec(deck) and is_nec(deck.lower().replace(" ", ","))
    with pytest.raises(InputError, match=r"NEC's input.*nec2c -i"):
        lengths(deck)


def test_nec5_prints_the_end_of_the_segment():
    text = (Path(__file__).parents[2] / "cases/eznec-nec5-feed-row/a.out").read_text()
    # The file's first row has 28.1908 V at 30 MHz, from 1 A into 50 ohm.
    assert lengths(text, load_ohm=50)[0][0, 0] == pytest.approx(28.1908 / 30 / 2)
