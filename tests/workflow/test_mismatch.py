"""The spectral mismatch from files, and a simulator's spectrum in the analysis."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from pytest import approx

from calibration.spectra import Spectrum, reference_spectrum
from labrig.planning.starter import write_virtual
from procedures.catalog import PROCEDURES
from tests.analysis.synthetic import EV_NM, TANDEM, Stack
from tests.virtual import reopen

GLOBAL, DIRECT = reference_spectrum("am1.5g"), reference_spectrum("am1.5d")
NM = GLOBAL.wavelength_nm
ABSOLUTE = "Wavelength (nm),Irradiance (W/m2/nm)"
# For an EQE of 0.9 from 300 to 740 nm and from 740 to 1150 nm, and a reference over both.
FACTORS = {"direct": (0.9655, 1.0375), 5800: (1.0142, 0.9846), 3200: (0.4448, 1.6022)}


def black_body(kelvin, nm=NM):
    return nm**-5.0 / np.expm1(1.438777e7 / kelvin / nm)


def save(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")
    return name


def step(nm, first_nm, last_nm):
    return 0.9 * ((nm >= first_nm) & (nm <= last_nm))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nm = np.arange(280.0, 1201)
    save("eqe.csv", "Wavelength (nm),top,bottom", nm, step(nm, 300, 740), step(nm, 740, 1150))
    save("reference.csv", "Wavelength (nm),EQE", nm, step(nm, 300, 1150))
    save("halogen.csv", "Wavelength (nm),Intensity (a.u.)", NM, black_body(3200))
    save("direct.csv", ABSOLUTE, NM, DIRECT.irradiance_W_m2_nm)
    return tmp_path


@pytest.fixture
def mismatch(cli):
    def run(simulator, *more, eqe=("eqe.csv",), reference="reference.csv"):
        flags = [flag for name in eqe for flag in ("--eqe", name)]
        flags += ["--reference", reference] if reference else []
        return cli("mismatch", *flags, "--simulator", simulator, "--spectrum", "am1.5g", *more)

    return run


def column(content, key):
    return [subcell[key] for subcell in content["subcells"]]


def factors(outcome):
    return approx(column(outcome.json, "mismatch_factor"), abs=5e-5)


@pytest.mark.parametrize("lamp", FACTORS)
def test_the_factors_have_their_known_values(mismatch, lamp):
    values = DIRECT.irradiance_W_m2_nm if lamp == "direct" else black_body(lamp)
    assert FACTORS[lamp] == factors(mismatch(save("lamp.csv", "", NM, values), "--json"))


@pytest.mark.parametrize("layout", ["two rows", "jumps", "coarse", "percent"])
def test_a_step_is_integrated_between_its_ends_however_it_is_written(mismatch, layout):
    def written(name, first_nm, last_nm):
        if layout == "two rows":
            return save(name, "Wavelength (nm),EQE", [first_nm, last_nm], [0.9, 0.9])
        if layout == "jumps":
            nm = [280, first_nm, first_nm, last_nm, last_nm, 1200]
            return save(name, "Wavelength (nm),EQE", nm, [0, 0, 0.9, 0.9, 0, 0])
        if layout == "coarse":
            nm = np.arange(1200.0, 270, -10)
            return save(name, "Wavelength (nm),EQE", nm, step(nm, first_nm, last_nm))
        nm = np.arange(first_nm, last_nm + 1.0)
        return save(name, "Wavelength (nm),EQE (%)", nm, 90 + 0 * nm)

    eqe = written("a.csv", 300, 740), written("b.csv", 740, 1150)
    found = mismatch("halogen.csv", "--json", eqe=eqe, reference=written("r.csv", 300, 1150))
    assert FACTORS[3200] == factors(found)


@pytest.mark.parametrize(("heading", "scale"), [("Responsivity (A/W)", 1), ("Responsivity", 120)])
def test_the_reference_may_be_a_responsivity_of_any_scale(mismatch, heading, scale):
    nm = np.arange(300.0, 1151, 50)
    values = scale * 0.9 * nm / EV_NM
    reference = save("r.csv", f"Wavelength (nm),{heading},Diode B", nm, values, 300 / nm)
    assert FACTORS[3200] == factors(mismatch("halogen.csv", "--json", reference=reference))


@pytest.mark.parametrize(
    ("heading", "axis", "weight"),
    [
        ("Wavelength (nm),Normalised", NM, 1),
        ("Wavelength (nm),Lamp", NM, 1),
        ("Wavelength (um),Relative irradiance", NM / 1e3, 1),
        ("Wavelength (nm),Photon flux (a.u.)", NM, NM),
        ("Energy (eV),Power (a.u./eV)", EV_NM / NM, NM**2),
    ],
)
def test_a_relative_spectrum_is_set_by_the_reference_cell(mismatch, heading, axis, weight):
    values = black_body(3200) * weight
    found = mismatch(save("lamp.csv", heading, axis, values / values.max()), "--json")
    assert FACTORS[3200] == factors(found)
    assert column(found.json, "current_ratio") == approx(FACTORS[3200], abs=5e-5)
    assert found.json["scale"] == "reference"


def test_an_absolute_spectrum_gives_the_currents_with_or_without_a_reference(mismatch):
    def ratio(first_nm, last_nm):
        nm = NM[band := step(NM, first_nm, last_nm) > 0]
        direct, usual = (
            np.trapezoid(s.irradiance_W_m2_nm[band] * nm, nm) for s in (DIRECT, GLOBAL)
        )
        return direct / usual

    found, alone = (mismatch("direct.csv", "--json", reference=r) for r in ("reference.csv", None))
    for content in (found.json, alone.json):
        assert column(content, "current_ratio") == approx([ratio(300, 740), ratio(740, 1150)])
    assert found.json["reference_ratio"] == approx(ratio(300, 1150))
    assert column(alone.json, "mismatch_factor") == [None, None]


def test_a_relative_spectrum_alone_gives_only_the_balance(mismatch):
    found = mismatch("halogen.csv", "--json", reference=None).json
    assert column(found, "mismatch_factor") == column(found, "current_ratio") == [None, None]
    assert column(found, "current_balance") == approx([0.4448 / 1.6022, 1], abs=1e-4)
    assert (found["limiting_subcell"], found["limiting_changes"]) == ("top", True)


def test_the_terminal_says_whether_the_limiting_subcell_changes(mismatch):
    assert "changes: it is top under halogen.csv, but bottom" in mismatch("halogen.csv").out
    found = mismatch(save("sun.csv", "", NM, black_body(5800))).out
    assert "1.0142" in found and "bottom under both" in found


@pytest.mark.parametrize(
    ("heading", "kept", "words"),
    [
        (ABSOLUTE, NM <= 1100, "but bottom gets"),
        (ABSOLUTE, NM >= 400, "but top gets"),
        ("Wavelength (nm),Illuminance (lux)", NM > 0, "eye's response"),
        ("Wavelength (nm),EQE", NM > 0, "not a spectrum of light"),
    ],
)
def test_a_spectrum_that_cannot_serve_is_refused(mismatch, heading, kept, words):
    found = mismatch(save("lamp.csv", heading, NM[kept], DIRECT.irradiance_W_m2_nm[kept]))
    assert found.status == 2 and words in found.err and "lamp.csv" in found.err


def test_a_spectrum_that_lacks_a_little_of_a_band_is_continued(mismatch):
    """A common spectroradiometer starts at 350 nm. Taken as dark below, the top loses 1.2 %."""
    kept = (NM >= 350) & (NM <= 1120)
    lamp = save("lamp.csv", ABSOLUTE, NM[kept], DIRECT.irradiance_W_m2_nm[kept])
    cut, whole = (mismatch(each, "--json").json for each in (lamp, "direct.csv"))
    for key in ("mismatch_factor", "current_ratio"):
        assert column(cut, key) == approx(column(whole, key), abs=0.002)
    assert "continued in the shape of am1.5g" in cut["warnings"][0]


def test_rows_of_zeros_are_darkness_as_the_refusal_says(mismatch):
    lamp = save("lamp.csv", ABSOLUTE, NM, GLOBAL.irradiance_W_m2_nm * (NM <= 1000))
    found = mismatch(lamp, "--json").json
    flux, band = GLOBAL.irradiance_W_m2_nm * NM, step(NM, 740, 1150) > 0
    share = np.trapezoid((flux * (NM <= 1000))[band], NM[band]) / np.trapezoid(flux[band], NM[band])
    assert column(found, "current_ratio") == approx([1, share])
    assert "taken as darkness" in found["warnings"][0]


def test_a_standard_that_ends_inside_a_band_gets_a_warning(mismatch):
    short = save("short.csv", ABSOLUTE, NM[NM <= 1000], GLOBAL.irradiance_W_m2_nm[NM <= 1000])
    (warning,) = mismatch("halogen.csv", "--spectrum", short, "--json").json["warnings"]
    assert "short.csv covers 280 to 1000 nm, but bottom gets" in warning


@pytest.mark.parametrize(
    ("weight", "words"), [(1, "an EQE"), (100, "an EQE"), (NM / EV_NM, "a responsivity")]
)
def test_a_reference_with_no_heading_is_known_by_its_values(mismatch, weight, words):
    reference = save("r.csv", "", NM, weight * step(NM, 300, 1150))
    found = mismatch("halogen.csv", "--json", reference=reference)
    assert FACTORS[3200] == factors(found)
    assert f"taken as {words}" in found.json["warnings"][0]


@pytest.mark.parametrize("peak", [1, 650])
def test_a_reference_with_no_heading_and_no_known_scale_is_refused(mismatch, peak):
    values = NM * step(NM, 300, 900)
    found = mismatch("halogen.csv", reference=save("r.csv", "", NM, peak * values / values.max()))
    assert found.status == 2 and "may be an EQE or a responsivity" in found.err


def test_of_two_reference_cells_one_must_be_picked(mismatch):
    bands = step(NM, 300, 740), step(NM, 740, 1150)
    save("r.csv", "Wavelength (nm),EQE top,EQE bottom", NM, *bands)
    found = mismatch("halogen.csv", reference="r.csv")
    assert found.status == 2 and "r.csv#" in found.err
    assert factors(mismatch("halogen.csv", "--json", reference="r.csv#2")) == (0.4448 / 1.6022, 1)


def test_the_spectrum_must_cover_the_reference_cell_too(mismatch):
    lamp = save("lamp.csv", ABSOLUTE, NM[NM <= 1200], DIRECT.irradiance_W_m2_nm[NM <= 1200])
    found = mismatch(lamp, reference=save("r.csv", "Wavelength (nm),EQE", [300, 1700], [0.8, 0.8]))
    assert found.status == 2 and "but the reference cell gets" in found.err


SHARP = Stack(tuple(replace(each, crossover_A_cm2=0.0) for each in TANDEM.layers), index=0.0)


@pytest.fixture
def cell():
    return TANDEM


@pytest.fixture
def tilted(cell):
    """A tandem's files under a simulator that is about 10 % too red, measured up to 1400 nm."""
    nm = NM[NM <= 1400]
    lamp = Spectrum("", nm, GLOBAL.irradiance_W_m2_nm[: nm.size] * (0.8 + 0.3 * nm / 1e3))
    curve, grid_nm = cell.light_iv(lamp), np.arange(300.0, 1240, 4)
    save("cell.csv", "Wavelength (nm),top,bottom", grid_nm, *TANDEM.eqe(grid_nm))
    v_V = np.linspace(0, curve.v_V[-1], 400)
    save("iv.csv", "Voltage (V),J (mA/cm2)", v_V, 1e3 * np.interp(v_V, curve.v_V, curve.j_A_cm2))
    save("lamp.csv", ABSOLUTE, nm, lamp.irradiance_W_m2_nm)
    return lamp


# With no circuit, the correction is that for ideal diodes. A soft knee makes it approximate.
@pytest.mark.parametrize(("cell", "within"), [(SHARP, 0.002), (TANDEM, 0.015)])
def test_a_light_iv_under_a_simulator_is_corrected_to_the_standard(
    cli, tilted, folder, cell, within
):
    manifest = folder / "files.toml"
    manifest.write_text('eqe = "cell.csv"\nlight_iv = "iv.csv"\nsimulator = "lamp.csv"\n')
    found = cli("analyze", manifest, "--json").json
    (simulator,) = found["simulators"]
    ratios = TANDEM.photocurrents(tilted) / TANDEM.photocurrents(GLOBAL)
    assert column(simulator, "current_ratio") == approx(ratios, abs=2e-4)
    assert (found["spectrum"], found["light_ivs"][0]["spectrum"]) == ("am1.5g", "lamp.csv")
    assert found["measured"] is None and found["warnings"] == []
    voc_V = found["voltage_losses"]["stack"]["voc_V"]
    assert voc_V == approx(cell.open_circuit(GLOBAL).sum(), abs=5e-4)
    end = found["power_losses"]["end"]
    assert end["corrected_from"] == "lamp.csv"
    assert end["pmax_mW_cm2"] == approx(1e3 * cell.jsc_and_pmax(GLOBAL)[1], rel=within)
    assert "Spectral mismatch" in (folder / "labrig-analysis" / "report.html").read_text("utf-8")


def test_a_stated_voc_is_under_the_simulator_too(cli, tilted, no_report):
    dim = Spectrum("", tilted.wavelength_nm, tilted.irradiance_W_m2_nm / 2)
    el = TANDEM.relative().el
    header = ",".join(["Wavelength (nm)", *(f"{1e3 * each.j_A_cm2:.6g} mA/cm2" for each in el)])
    save("el.csv", header, el[0].wavelength_nm, *(each.photons_per_nm for each in el))
    save("dim.csv", ABSOLUTE, dim.wavelength_nm, dim.irradiance_W_m2_nm)
    flags = ["--el", "el.csv", "--el-unit", "photons", "--voc", TANDEM.open_circuit(dim).sum()]
    found = cli("analyze", "--eqe", "cell.csv", *flags, "--simulator", "dim.csv", "--json").json
    for method in found["methods"].values():
        assert column(method, "voc_V") == approx(TANDEM.open_circuit(GLOBAL), abs=0.002)
    assert column(found["simulators"][0], "current_ratio")[0] < 0.5


def test_an_analysis_needs_the_scale_of_a_relative_simulator(cli, tilted, no_report):
    lamp = save(
        "au.csv", "Wavelength (nm),a.u.", tilted.wavelength_nm, tilted.irradiance_W_m2_nm * 9
    )
    flags = ["analyze", "--eqe", "cell.csv", "--light-iv", "iv.csv", "--simulator", lamp, "--json"]
    refused = cli(*flags)
    assert refused.status == 2 and "--reference" in refused.err
    (simulator,) = cli(*flags, "--reference", "reference.csv").json["simulators"]
    alone = cli("mismatch", *flags[1:3], *flags[5:], "--reference", "reference.csv").json
    assert column(simulator, "current_ratio") == approx(column(alone, "mismatch_factor"))


def test_a_simulator_with_nothing_to_act_on_is_reported(cli, tilted, no_report):
    for given in (["--eqe", "cell.csv"], ["--light-iv", "iv.csv"]):
        found = cli("analyze", *given, "--simulator", "lamp.csv", "--json").json
        assert any("--simulator had no effect" in each for each in found["warnings"])
        assert found["simulators"] == []


def test_a_spectrum_with_no_unit_that_is_taken_as_absolute_gets_a_warning(mismatch):
    found = mismatch(save("lamp.csv", "", NM, DIRECT.irradiance_W_m2_nm), "--json").json
    assert found["scale"] == "absolute" and "states no absolute unit" in found["warnings"][0]


def test_the_measured_spectrum_of_a_rig_file_is_the_light_of_its_runs(cli, folder, no_report):
    lamp = Spectrum("", NM, GLOBAL.irradiance_W_m2_nm * (0.85 + 0.2 * NM.clip(max=1200) / 1e3))
    save("lamp.csv", ABSOLUTE, NM, lamp.irradiance_W_m2_nm)
    write_virtual(folder, "perovskite-si")
    rig = tomllib.loads((folder / "rig.toml").read_text("utf-8"))
    rig["lights"]["sun"]["spectrum"] = "lamp.csv"
    (folder / "rig.toml").write_text(tomli_w.dumps(rig), "utf-8")
    with reopen(folder) as virtual:
        virtual.run(PROCEDURES["eqe"])
        virtual.run(PROCEDURES["light-iv"], light="sun")
        truth = virtual.bench.truth
    eqe = truth.eqe(NM)
    lit, usual = (np.trapezoid(eqe * s.irradiance_W_m2_nm * NM, NM) for s in (lamp, GLOBAL))
    found = cli("analyze", "runs", "--spectrum", "am1.5g", "--json").json
    alone = cli("mismatch", "--eqe", "runs", "--simulator", "lamp.csv", "--json").json
    for content in (*found["simulators"], alone):
        assert column(content, "current_ratio") == approx(lit / usual, abs=0.001)
    assert len(found["simulators"]) == 1 and alone["simulated"]
    pmax_mW_cm2 = 1e3 * truth.figures("am1.5g").pmax_W_cm2
    assert found["power_losses"]["end"]["pmax_mW_cm2"] == approx(pmax_mW_cm2, rel=0.015)
