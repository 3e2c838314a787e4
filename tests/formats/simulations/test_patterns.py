"""Antenna patterns from tables and from NEC-2, against the built-in dipoles."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import require, with_antenna
from numpy.testing import assert_allclose

import radioeff
from radioeff import InputError, Showers

SHOWERS = Showers(
    np.linspace(16.4, 17, 7)[:, None], 650, np.array([10, 30, 47, 64]), np.array([359, 100, 200, 272]), 380
)


def receiver(**antenna):
    return radioeff.load_workflow(with_antenna(antenna=antenna)).receiver


def nec_output(folder, end_m, ground="GN 0 0 0 0 13 0.005", sweep="19 36 1000 0 0 5 10"):
    """A dipole 10 cm long, 3 m above the ground."""
    require(shutil.which("nec2c"), "needs nec2c")
    ends = " ".join(map(str, [*(np.array([0, 0, 3]) - end_m), *(np.array([0, 0, 3]) + end_m)]))
    cards = [
        "CM",
        "CE",
        f"GW 1 5 {ends} 0.0005",
        "GE 1" if ground else "GE 0",
        ground,
        "EX 0 1 3 0 1 0",
        "FR 0 21 0 0 30 2.5",
    ]
    (folder / "a.nec").write_text("\n".join([*filter(None, cards), f"RP 0 {sweep}", "EN", ""]))
    subprocess.run(["nec2c", "-i", "a.nec", "-o", "a.out"], cwd=folder, check=True)
    return folder / "a.out"


@pytest.mark.parametrize(
    ("arm", "end_m", "options"),
    [
        ("east", [0.05, 0, 0], {}),
        ("up", [0, 0, 0.05], {}),
        ("north", [0, 0.05, 0], {"sweep": "37 18 1000 -90 0 5 10"}),
        (45, [0.035, 0.035, 0], {"ground": ""}),
    ],
)
def test_dipoles_against_nec(tmp_path, arm, end_m, options):
    pattern = receiver(pattern=nec_output(tmp_path, np.array(end_m), **options)).antenna
    dipole = receiver(arms=[arm], **({} if "ground" in options else {"height_m": 3})).antenna
    zenith, azimuth = (angles.ravel() for angles in np.mgrid[0:86:5.0, 0:360:30.0])
    ours, necs = (one.effective_length(zenith, azimuth, pattern.frequency_mhz) for one in (dipole, pattern))
    # A scale, and the phase that a direction's frequencies share up to a delay, mean nothing.
    necs = necs * np.linalg.norm(ours) / np.linalg.norm(necs)
    assert_allclose(abs(necs), abs(ours), atol=0.005)
    turns = np.sum(necs * ours.conj(), axis=(1, 2))
    turns = turns[abs(turns).min(axis=1) > 1e-3]
    assert abs(np.diff(np.unwrap(np.angle(turns)), 2)).max() < 0.01


def test_a_load_weights_the_frequencies(tmp_path):
    output = nec_output(tmp_path, np.array([0.05, 0, 0]), ground="")
    length = abs(receiver(pattern=output, load_ohm=50).antenna.length[0, 0, 0, 0])
    assert length[-1] / length[0] == pytest.approx(80 / 30, rel=0.01)  # a short dipole is a capacitor
    (tmp_path / "cut.out").write_text(output.read_text()[:200_000].rpartition("E-")[0].rpartition(" ")[0][:-30])
    with pytest.raises(InputError, match=r"cut\.out"):
        receiver(pattern=tmp_path / "cut.out")


@pytest.fixture(scope="module")
def table():
    """Two dipoles over the ground, behind 40 ns of cable."""
    zenith, azimuth = (angles.ravel() for angles in np.mgrid[0:91:5.0, 0:361:10.0])
    frequency = np.arange(25.0, 86, 5)
    length = receiver(height_m=2).antenna.effective_length(zenith, azimuth, frequency).conj() * np.exp(
        -0.08j * np.pi * frequency
    )
    direction, channel, step = np.indices((len(zenith), 2, len(frequency))).reshape(3, -1)
    theta, phi = length[direction, channel, :, step].T
    columns = {
        "channel": np.array(["EW", "NS"])[channel],
        "frequency_mhz": frequency[step],
        "zenith": zenith[direction],
    }
    columns |= {"azimuth": azimuth[direction], "h_theta_re": theta.real, "h_theta_im": theta.imag, "h_phi_re": phi.real}
    return pd.DataFrame(columns | {"h_phi_im": phi.imag}).round(5)


def test_a_table_gives_what_the_dipoles_give_and_lives_in_the_store(table, tmp_path, client):
    table.to_csv(tmp_path / "p.csv", index=False)
    keys = with_antenna(antenna={"pattern": tmp_path / "p.csv"})
    expected = radioeff.load_workflow(with_antenna(antenna={"height_m": 2})).detector.mean(SHOWERS)
    assert ((expected > 0.1) & (expected < 0.9)).any()
    assert_allclose(radioeff.load_workflow(keys).detector.mean(SHOWERS), expected, atol=0.01)

    radioeff.run(keys, tmp_path / "s.zarr", client)
    (tmp_path / "p.csv").unlink()
    radioeff.exposure(tmp_path / "s.zarr", tmp_path / "e.zarr", live_time="1yr")
    events = {"lg_energy": [17.21], "zenith": [30], "azimuth": [100], "x0": [380], "y0": [0], "xmax": [650]}
    plain = radioeff.load_workflow(with_antenna(antenna={"height_m": 2})).detector.mean(
        Showers(17.21, 650, 30, 100, 380)
    )
    assert radioeff.select(tmp_path / "e.zarr", events).efficiency.item() == pytest.approx(plain, abs=0.01)

    table.assign(h_phi_re=0.5 * table.h_phi_re, h_phi_im=0.5 * table.h_phi_im).to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(InputError, match=r"antenna\.pattern"):
        radioeff.run(keys, tmp_path / "s.zarr", client)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda table: table[table.frequency_mhz < 70], "covers 25 to 65 MHz"),
        (lambda table: table[table.azimuth < 100], "all azimuths"),
        (lambda table: table[table.zenith < 60], "0° to 90°"),
        (lambda table: table.drop(index=5002), "has no row for"),
        (lambda table: table.drop(columns="channel"), "Add a column channel"),
        (lambda table: table.drop(columns="h_phi_re"), "h_phi_re and h_phi_im"),
    ],
)
def test_bad_tables(table, tmp_path, spoil, words):
    spoil(table).to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(InputError, match=words):
        receiver(pattern=tmp_path / "p.csv")
