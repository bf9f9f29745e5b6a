"""The files of one small cell, whose figures are known in closed form."""

from types import SimpleNamespace

import numpy as np
import pytest

from labrig.report import analysis as report


def save(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the page takes most of a small analysis's time."""
    monkeypatch.setattr(report, "write", lambda *_: None)


@pytest.fixture
def lab(tmp_path):
    """A 1.6 eV junction of 4 cm², and a 5800 K lamp of 1000 W/m², whole and cut at 1100 nm."""
    nm = np.arange(300.0, 901, 4)
    eqe = 0.85 / (1 + np.exp((1.6 - 1239.842 / nm) / 0.012))
    v_V = np.linspace(-0.1, 1.16, 64)
    fine_V = np.linspace(0, 1.15, 2001)
    j_mA_cm2, fine_mA_cm2 = (20 * np.expm1((v - 1.15) / 0.035) for v in (v_V, fine_V))
    lamp_nm = np.arange(280.0, 4001, 10)
    lamp = lamp_nm**-5 / np.expm1(1.4388e7 / 5800 / lamp_nm)
    lamp *= 1000 / np.trapezoid(lamp, lamp_nm)
    heading, cut = "Wavelength (nm),Irradiance (W/m2/nm)", lamp_nm <= 1100
    return SimpleNamespace(
        eqe=save(tmp_path / "eqe.csv", "Wavelength (nm),EQE", nm, eqe),
        iv=save(tmp_path / "iv.csv", "Voltage (V),J (mA/cm2)", v_V, j_mA_cm2),
        iv_mA=save(tmp_path / "iv_mA.csv", "Voltage (V),Current (mA)", v_V, 4 * j_mA_cm2),
        whole=save(tmp_path / "whole.csv", heading, lamp_nm, lamp),
        cut=save(tmp_path / "cut.csv", heading, lamp_nm[cut], lamp[cut]),
        bare=save(tmp_path / "bare.csv", "", lamp_nm, 100 * lamp),
        pmax_mW_cm2=float(np.max(-fine_V * fine_mA_cm2)),
        out=tmp_path / "out",
    )
