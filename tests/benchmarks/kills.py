"""Kills at random moments against `labrig bench`. A lost point raises at once."""

import tempfile
from pathlib import Path

import numpy as np

from tests.acquisition.campaigns import kill_and_resume, kill_pixels, served_bench, served_pixels
from tests.benchmarks.figure import Figure

SEQUENCES, KILLS_EACH = 4, 50
PIXEL_KILLS = 6
"""For each switch that can be asked which of its relays are closed."""


def _pixels(model: str) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name, served_pixels(folder := Path(name), model):
        whole, _ = kill_pixels(folder, folder / "whole", kills=0, seed=0)
        found, delays_s = kill_pixels(folder, folder / "killed", PIXEL_KILLS, seed=0)
    off = max(np.abs(found[pixel] / np.median(whole[pixel]) - 1).max() for pixel in "ab")
    label, longest_s = f"{model}, {len(delays_s)} kills", max(delays_s)
    return [
        Figure(f"{label}: until off and open", f"{longest_s:.2f} s", "2 s", longest_s <= 2),
        Figure(f"{label}: worst current of a pixel", f"{off:.2%} off", "1 %", off <= 0.01),
    ]


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name, served_bench(folder := Path(name), speed=200):
        undisturbed_V, _ = kill_and_resume(folder, folder / "whole", kills=0, seed=0)
        found = [kill_and_resume(folder, folder / str(n), KILLS_EACH, n) for n in range(SEQUENCES)]
    delays_s = np.concatenate([delays_s for _, delays_s in found])
    off_mV = 1e3 * np.abs(np.subtract([voc_V for voc_V, _ in found], undisturbed_V)).max()
    delay = f"median {np.median(delays_s):.2f} s, longest {delays_s.max():.2f} s"
    return [
        Figure(f"From each of {len(delays_s)} kills to all off", delay, "2 s", delays_s.max() <= 2),
        Figure("Subcell Voc beside an undisturbed run", f"{off_mV:.2f} mV", "1 mV", off_mV <= 1),
        *_pixels("numato"),
        *_pixels("keithley-2700"),
    ]
