import os
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from radioeff.cosmic_rays.spectra import lg_range_of, spectrum_of
from radioeff.diagnostics.rates import expected_event_warnings
from radioeff.errors import InputError
from radioeff.fluxes.flux_table import with_reference

LG = np.array([17.0, 17.5, 18.0, 18.5, 19.0])
E = 10**LG
J = 6e37 / E**3
YEAR_S = 365.25 * 86400
PER_M2_S = J / 1e6 / YEAR_S
HEADER = "lg(E/eV),J [eV^-1 km^-2 sr^-1 yr^-1]"


def table(tmp_path, header, energies=LG, fluxes=J, separator=",", more=""):
    rows = [f"{e:.8g}{separator}{j:.8e}" for e, j in zip(energies, fluxes, strict=True)]
    path = tmp_path / "spectrum.txt"
    path.write_text("\n".join([header, *rows, more]), encoding="utf-8")
    return spectrum_of(None, None, path)


def test_augers_fit_has_the_values_of_its_formula():
    assert_allclose(spectrum_of("Auger", None)(np.array([17.55, 18.5, 19.05])), [1.737e-15, 1.309e-18, 3.827e-20], 3e-4)


@pytest.mark.parametrize(
    ("header", "energies", "fluxes", "separator"),
    [
        (HEADER, LG, J, ","),
        (HEADER, LG[::-1], J[::-1], " "),
        ("# lg E  E^3 J [eV^2 km^-2 sr^-1 yr^-1]", LG, J * E**3, " "),
        ("lg E E^3 J [eV^2 km^-2 sr^-1 yr^-1]", LG, J * E**3, " "),
        ("E [EeV];E³·J(E) (eV² km⁻² sr⁻¹ yr⁻¹)", E / 1e18, J * E**3, ";"),
        ("E/GeV,E^2 dN/dE [GeV/(cm2 s sr)]", E / 1e9, PER_M2_S * E**2 / 1e13, ","),
        ("Energy (GeV),Flux [1/(m^2 s sr GeV)]", E / 1e9, PER_M2_S * 1e9, ","),
        ("E [PeV],J [(m2 s sr GeV)^-1]", E / 1e15, PER_M2_S * 1e9, ","),
        ("log10(E/GeV),J*E^2.7 [GeV^1.7 m-2 s-1 sr-1]", LG - 9, PER_M2_S * 1e9 * (E / 1e9) ** 2.7, ","),
        ("2019 data\t\reV\t[m^-2 s^-1 sr^-1]\rLog E\tE*J", LG, PER_M2_S * E, "\t"),
        ("E,EJ\nTeV,km-2 sr-1 day-1", E / 1e12, J * E / 365.25, ","),
    ],
)
def test_every_form_gives_the_same_flux(tmp_path, header, energies, fluxes, separator):
    spectrum, at = table(tmp_path, header, energies, fluxes, separator), np.array([16.0, 17.2, 19.0, 20.0])
    assert_allclose(spectrum(at), 6e37 / 10 ** (3 * at), 1e-5)
    assert_allclose(lg_range_of(spectrum), (17, 19))


@pytest.mark.parametrize(
    ("header", "energies", "message"),
    [
        ("", LG, r"spectrum.txt#lg_energy=1\[eV\],flux=2\[UNIT\]"),
        ("lgE,flux", LG, "has no unit"),
        ("lgE,J [eV^2 km^-2 sr^-1 yr^-1]", LG, "does not fit"),
        ("lgE,E^3 J [10^38 eV^2 km^-2 sr^-1 yr^-1]", LG, "does not fit"),
        ("E,J [eV^-1 km^-2 sr^-1 yr^-1]", E / 1e9, "does not state the energy's unit"),
        ("E [eV],J [eV^-1 km^-2 sr^-1 yr^-1]", LG, "whether it is lg E"),
        (HEADER + "\nn/a,1e-13", LG, "line 2: lg"),
        (HEADER, [17, 18, 18, 19, 20], "line 4: this energy is listed twice"),
    ],
)
def test_a_form_that_is_not_stated_is_asked_for(tmp_path, header, energies, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, header, energies)


PER_GEV = "GeV^-1 m^-2 s^-1 sr^-1"
COLUMNS = {"lg": LG, "gev": E / 1e9, "lo": LG - 9.25, "hi": LG - 8.75, "j": PER_M2_S * 1e9, "e3j": J * E**3}
COLUMNS |= {"err": PER_M2_S * 1e8, "w": LG * 0 + 0.25, "ej": PER_M2_S * E, "n": np.array([900, 200, 40, 9, 2])}
COLUMNS |= {"glo": 10 ** COLUMNS["lo"], "ghi": 10 ** COLUMNS["hi"], "pev": E / 1e15, "gw": E / 1e10}


def published(tmp_path, head, names, separator=" "):
    """Write made-up rows below a head in the style of a published table."""
    rows = np.column_stack([COLUMNS[name] for name in names.split()])
    lines = [head.replace("UNIT", PER_GEV), *(separator.join(f"{value:.9g}" for value in row) for row in rows)]
    (tmp_path / "s.txt").write_text("\n".join(lines), encoding="utf-8")
    return tmp_path / "s.txt"


def assert_is_the_flux(name):
    spectrum = spectrum_of(None, None, name)
    assert_allclose(lg_range_of(spectrum), (17, 19))
    assert_allclose(spectrum(LG), J, 1e-6)


@pytest.mark.parametrize(
    ("head", "names", "separator"),
    [
        ("log10(Emin/GeV)  log10(Emax/GeV)  J [UNIT]", "lo hi j", " "),
        ("E_low [GeV],E_high [GeV],J [UNIT],J_err [UNIT]", "glo ghi j err", ","),
        ("# logE_min [GeV] - log_Emax [GeV] - flux [UNIT] - stat", "lo hi j err", " "),
        ("# lg(E/GeV) lower edge; J [UNIT]", "lo j", " "),
        ("# E [1e6 GeV] - dJdE [UNIT] - stat. errors", "pev j err", " "),
        ("# T [GeV] dT_width [GeV] F [UNIT] err_low", "gev gw j err", " "),
        ("#col1 = log10(E/eV), middle of the bin\n#col2 = width in log10(E/eV)\n#col3 = J [UNIT]", "lg w j", " \t "),
        ("#1:\tlog10(E/eV)\n#2:\tE^3*J [eV^2 km^-2 yr^-1 sr^-1]\n#3:\tlower uncertainty", "lg e3j w", "\t"),
        ("# 1 - Energy bin center log10 (E/eV)\n# 2 - Flux J*E [ m^-2 s^-1 sr^-1 ]\n# 3 - Events", "lg ej n", ",  "),
        ("# the columns are: lg(E/eV)  lgE_hw  raw_counts  J [UNIT]", "lg w n j", " "),
        ("# E*J in [m^-2 s^-1 sr^-1] units\n# log10E    E*J   Err_up", "lg ej err", " "),
        ("# E\tJ\n# GeV\tUNIT", "gev j", "\t"),
        ("Auger 2019\nlg(E/eV) J [UNIT]", "lg j", " "),
        (
            "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: logE, unit: dex(eV)}\n# - {name: J, unit: UNIT}\nlogE J",
            "lg j",
            " ",
        ),
    ],
)
def test_published_forms_load_as_they_are(tmp_path, head, names, separator):
    assert_is_the_flux(published(tmp_path, head, names, separator))


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("", "lg w j err"),
        ("", "lg w n j err"),
        ("", "gev gw j err"),
        ("", "gev glo ghi j err"),
        ("", "lo hi j err"),
        ("", "glo ghi j"),
        ("lg(E/eV)  J [UNIT]", "lg w j err"),
        ("lg(E/GeV)  log10(Emax/GeV)  J [UNIT]", "lo hi j"),
        ("# Columns: log10E_min log10E_max flux stat", "lo hi j err"),
        ("# E [GeV] - flux/stat for A, B, C [UNIT]", "gev j err j err j err"),
    ],
)
def test_the_hint_leads_to_the_right_flux(tmp_path, head, names):
    with pytest.raises(InputError, match="It has: 1 ") as refusal:
        spectrum_of(None, None, published(tmp_path, head, names))
    hint = re.search(r"in its name: '(.*?)'", str(refusal.value))[1]
    assert_is_the_flux(re.sub(r"(flux=\d\[)UNIT", rf"\1{PER_GEV}", hint).replace("UNIT", "GeV"))


@pytest.mark.parametrize(
    ("names", "statement", "message"),
    [
        ("lo hi j", f"lg_energy=1[GeV],flux=3[{PER_GEV}]", "one edge of each bin"),
        ("lg w j", "lg_energy=1,flux=2[eV^2 km^-2 sr^-1 yr^-1]", "the same in every row"),
        ("lg j", "lg_energy=1,flux=2[m^-2]", "no unit of a flux"),
    ],
)
def test_a_statement_against_the_numbers_is_refused(tmp_path, names, statement, message):
    with pytest.raises(InputError, match=message):
        spectrum_of(None, None, f"{published(tmp_path, '', names)}#{statement}")


@pytest.mark.parametrize("cell", ["#DIV/0!", "#ZAHL!", "#N/A"])
def test_an_error_in_the_first_row_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match="line 2"):
        table(tmp_path, f"{HEADER}\n{cell},1e-12")


def test_upper_limits_and_zeros_are_left_out(tmp_path):
    with pytest.warns(UserWarning, match="3 row.*at lg E 19.5, 20, 20.5"):
        spectrum = table(tmp_path, HEADER, more="19.5,0\n20,< 1e-19\n20.5,")
    assert lg_range_of(spectrum) == (17, 19)


def test_a_flux_far_from_the_measured_one_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="times the all-particle flux"):
        table(tmp_path, HEADER, fluxes=PER_M2_S)


def test_the_share_outside_the_range_is_given_and_a_reference_is_not_extrapolated(tmp_path):
    spectrum = table(tmp_path, HEADER)
    columns = {"lg_energy_low": [16.8, 17.2], "lg_energy_high": [17.2, 17.6], "events": [80.0, 20.0]}
    bins = xr.Dataset({name: ("lg_energy", values) for name, values in columns.items()}, {"lg_energy": [16.9, 17.5]})
    assert f"give {0.8 / (1 + 10**-0.4):.0%} of the events" in expected_event_warnings(bins, spectrum)[0]
    with pytest.warns(UserWarning, match="1 of 2 bins"):
        assert_allclose(with_reference(bins, spectrum, "it")["reference_flux"], [np.nan, J[1]], 1e-6)


@pytest.mark.skipif("RADIOEFF_TEST_DATA" not in os.environ, reason="needs the published table")
def test_augers_table_of_2019_meets_its_fit():
    path = Path(os.environ["RADIOEFF_TEST_DATA"], "spectra", "Auger_combined_spectrum_ICRC_2019.txt")
    at = np.arange(17.55, 19.6, 0.5)
    assert_allclose(spectrum_of(None, None, path)(at), spectrum_of("auger", None)(at), 0.05)
