from dataclasses import replace

import numpy as np
import pytest
import tmm

from labrig.errors import InputError
from labrig.formats.config import layersfile
from labrig.physics.layers import materials, model
from labrig.physics.layers.optics import Film, illuminate

WAVELENGTH_NM = np.array([340.0, 505.0, 660.0, 871.0, 1300.0])


def random_films(seed, kinds):
    rng = np.random.default_rng(seed)
    size = WAVELENGTH_NM.size
    return [
        Film(
            rng.uniform(1.3, 4.5, size) + 1j * rng.uniform(0, 0.4 if kind == "c" else 0.01, size),
            rng.uniform(10, 300) if kind == "c" else rng.uniform(3e3, 9e3),
            coherent=kind == "c",
        )
        for kind in kinds
    ]


def for_tmm(films, substrate, i):
    indices = [1.0, *(film.index[i] for film in films), substrate[i]]
    return indices, [np.inf, *(film.thickness_nm for film in films), np.inf]


@pytest.mark.parametrize("kinds", ["c", "i", "cccc", "ccicci", "iicic", "cciiccc"])
def test_reflection_transmission_and_absorption_are_those_of_tmm(kinds):
    films, substrate = random_films(len(kinds), kinds), np.full(5, 0.4 + 3.5j)
    light = illuminate(films, substrate, WAVELENGTH_NM)
    for i, wavelength_nm in enumerate(WAVELENGTH_NM):
        peer = tmm.inc_tmm("s", *for_tmm(films, substrate, i), list(f"i{kinds}i"), 0, wavelength_nm)
        assert light.reflected[i] == pytest.approx(peer["R"], abs=1e-12)
        assert light.transmitted[i] == pytest.approx(peer["T"], abs=1e-12)
        absorbed = tmm.inc_absorp_in_each_layer(peer)[1:-1]
        thick = iter(peer["VW_list"][1:])
        for film, ours, theirs in zip(films, light.films, absorbed, strict=True):
            if not film.coherent:
                # tmm's own sum adds a term at each face that belongs to no depth.
                onward, returning = next(thick)
                left = np.exp(-4 * np.pi * film.index[i].imag * film.thickness_nm / wavelength_nm)
                theirs = (onward + returning / left) * (1 - left)
            assert ours.weighted(0, film.thickness_nm)[i] == pytest.approx(theirs, abs=1e-12)


def test_the_standing_wave_in_a_film_lit_from_both_sides_is_that_of_tmm():
    films, substrate = random_films(1, "ccic"), np.full(5, 0.2 + 4j)
    ours = illuminate(films, substrate, WAVELENGTH_NM).films[1]
    for i, wavelength_nm in enumerate(WAVELENGTH_NM):
        peer = tmm.inc_tmm("s", *for_tmm(films, substrate, i), list("iccici"), 0, wavelength_nm)
        profile = tmm.inc_find_absorp_analytic_fn(2, peer)
        for depth_nm in np.array([0.1, 0.45, 0.8]) * ours.thickness_nm:
            local = ours.weighted(depth_nm - 5e-4, depth_nm + 5e-4)[i] / 1e-3
            assert local == pytest.approx(profile.run(depth_nm).real, rel=1e-8)


def test_the_papers_stack_reflects_and_absorbs_as_in_tmm():
    device = layersfile.read(layersfile.EXAMPLE)
    wavelength_nm = np.arange(300.0, 1870, 25)
    light = model.solve(device, wavelength_nm).light
    stack = [each.material for each in (*device.junctions[0].above, *device.junctions)]
    indices = np.array([each.index(wavelength_nm) for each in (*stack, device.substrate)])
    thickness_nm = [np.inf, 90, 52, 30, 620, 3700, 150_300, np.inf]
    for i, at_nm in enumerate(wavelength_nm):
        peer = tmm.inc_tmm("s", [1, *indices[:, i]], thickness_nm, list("icccciii"), 0, at_nm)
        ours = [light.reflected[i], light.transmitted[i], light.films[3].weighted(0, 620)[i]]
        theirs = [peer["R"], peer["T"], tmm.inc_absorp_in_each_layer(peer)[4]]
        assert ours == pytest.approx(theirs, abs=1e-12)


def test_an_opaque_coherent_film_reflects_like_a_half_space():
    index = np.full(5, 4 + 3j)
    light = illuminate([Film(index, 1e6, coherent=True)], np.full(5, 1.5 + 0j), WAVELENGTH_NM)
    assert light.reflected == pytest.approx(18 / 34)
    assert light.films[0].weighted(0, 1e6) == pytest.approx(16 / 34)


def test_a_table_continues_beyond_its_end_only_if_it_is_transparent_there():
    gainp = materials.built_in("GaInP")
    assert gainp.index(np.array([1500.0])) == pytest.approx([3.21926])
    with pytest.raises(InputError, match=r"cover 249\.61 to 953\.95 nm"):
        replace(gainp, k=gainp.k + 0.1).index(np.array([1500.0]))
    with pytest.raises(InputError, match="needs 200"):
        gainp.index(np.array([200.0]))
