import datetime

import pytest
import tomli_w

from calibration.curve import Calibration
from instruments.spec import RigSpec, SampleSpec
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.formats.readers import calibration

SAMPLE = """name = "Zelle Ä"
area_cm2 = 4
max_current_A = 2.5
max_voltage_V = 3.5
[[subcell]]
name = "top"
bandgap_eV = 1.9
[[subcell]]
name = "bottom"
bandgap_eV = 1.1
"""
RIG = 'name = "r"\n[instruments.smu]\nmodel = "m"\n'


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "f.toml").write_bytes(text.encode(encoding))
        return tmp_path / "f.toml"

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_any_encoding_and_line_ending_reads_alike(saved, encoding, ending):
    sample = tomlfile.load(saved(SAMPLE.replace("\n", ending), encoding), SampleSpec)
    assert (sample.name, sample.subcell[1].bandgap_eV) == ("Zelle Ä", 1.1)


@pytest.mark.parametrize(
    "path",
    [r"C:\temp\new", r"C:\Users\x", "C:\\temp\\", "cal\\", r"..\rig", r"\\server\share", r"a\new"],
)
def test_a_windows_path_keeps_its_backslashes(saved, path):
    assert tomlfile.read(saved(f'folder = "{path}"  # it\'s here'))["folder"] == path


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("верх", "cp1251"), ("顶", "gbk"), ("トップ", "cp932"), ("상부", "cp949")],
)
def test_a_name_in_another_code_page_is_refused_not_garbled(saved, name, encoding):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        tomlfile.read(saved(f'name = "{name}"', encoding))


def test_a_relative_file_name_in_a_list_keeps_its_backslashes(saved):
    assert tomlfile.read(saved(r'eqe = ["d\top.csv", "d\bottom.csv"]'))["eqe"][1] == r"d\bottom.csv"


@pytest.mark.parametrize("text", ["\r\n", "One\ntwo", r"C:\temp\new.csv", 'a "b" \\', "x\\"])
def test_correct_escapes_keep_their_meaning(saved, text):
    assert tomlfile.read(saved(tomli_w.dumps({"prompt": text})))["prompt"] == text


@pytest.mark.parametrize(
    ("text", "model", "message"),
    [
        (SAMPLE.replace("area_cm2", "area"), SampleSpec, "Did you mean area_cm2"),
        (SAMPLE.replace("p_eV = 1.1", "p_ev = 1.1"), SampleSpec, "number 2. Did you mean bandgap_"),
        (SAMPLE.replace("area_cm2 = 4", ""), SampleSpec, "lacks the key area_cm2"),
        (SAMPLE.replace("= 4", '= "4"'), SampleSpec, "area_cm2 is '4'. It should be a number"),
        (SAMPLE.replace("2.5", "2,5"), SampleSpec, "line 3.*decimal point"),
        (SAMPLE.replace("1.1", "2.1"), SampleSpec, "top first"),
        (SAMPLE + "area_uncertainty = 0.1", SampleSpec, "move it above"),
        ("format_version = 2\nnew = 1", SampleSpec, "format_version 2.*Update labrig"),
        (RIG + 'resorce = "x"', RigSpec, r"\[instruments.smu\]. Did you mean resource"),
        (RIG + '[routes.a]\npurpose = "puls"', RigSpec, "Did you mean 'pulse'"),
        (RIG + '[routes.a]\npurpose = "eqe"', RigSpec, r"\[routes.a\], an eqe route needs"),
        (RIG.replace("smu", '"a b"'), RigSpec, r"name 'a b' in \[instruments\]"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_mend(saved, text, model, message):
    with pytest.raises(InputError, match=f"f.toml.*{message}"):
        tomlfile.load(saved(text), model)


def test_a_relative_path_starts_beside_the_toml_file(tmp_path):
    assert tomlfile.resolve(tmp_path / "f.toml", r"d\e.csv") == tmp_path / "d" / "e.csv"


def test_a_calibration_comes_back_as_written_unless_it_was_edited(tmp_path):
    day = datetime.date(2025, 1, 2)
    written = Calibration("detector", "si", (300, 1100), (0.1, 0.625), 0.01, day, day, "a\\b.csv")
    path = calibration.write(written, tmp_path)
    assert path.name == "detector-si.toml"
    assert calibration.read_folder(tmp_path) == {("detector", "si"): written}
    path.write_text(path.read_text("utf-8").replace("0.625", "0.7"), "utf-8")
    with pytest.raises(InputError, match=r"checksum.*labrig calibrate detector"):
        calibration.read(path)
