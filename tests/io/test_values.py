"""Values that are not line integrals are read rightly or refused, and true ones always pass."""

import numpy as np
import pytest

import dtvct

ANGLES = np.arange(-45.0, 46)
# Discs as (x, y, radius, attenuation), before a detector that reaches to 64.
DETAILS = [(15, 8, 9, 0.01), (-14, -12, 7, -0.01), (-10, 20, 5, 0.02)]
IN_AIR = {
    "disc": [(0, 0, 40, 0.01), *DETAILS],
    "faint": [(5, 0, 30, 0.001)],
    "thick": [(0, 0, 50, 0.06), *DETAILS],
    "small": [(20, 10, 4, 0.05)],
    "nearly as wide": [(0, 0, 60, 0.015)],
    "tube": [(0, 0, 50, 0.02), (0, 0, 44, -0.02)],
    "over one end": [(45, 0, 50, 0.01)],
}
WIDE = {
    "wide": [(0, 0, 100, 0.005), *DETAILS],
    "wide with a hole": [(0, 0, 200, 0.0026), (0, 0, 30, -0.0026)],
    "thick with a hole": [(0, 0, 300, 0.006), (0, 0, 30, -0.006)],
    "wide tube": [(0, 0, 90, 0.01), (0, 0, 75, -0.01)],
    "tube at the ends": [(0, 0, 70, 0.013), (0, 0, 58, -0.013)],
    "half": [(64, 0, 100, 0.005)],
}


def lines(discs):
    turn, bins = np.radians(ANGLES)[:, None], np.arange(128) - 63.5
    gaps = [(bins - x * np.cos(turn) - y * np.sin(turn), r, mu) for x, y, r, mu in discs]
    return sum(2 * mu * np.sqrt(np.clip(r * r - gap**2, 0, None)) for gap, r, mu in gaps)


def transmission(discs, photons):
    exact = np.exp(-lines(discs))
    if photons is None:
        return exact
    return np.maximum(np.random.default_rng(0).poisson(photons * exact), 1) / photons


def load(folder, values, *keys, rows=None, **levels):
    for name, frames in {"scan": values, **levels}.items():
        np.save(folder / f"{name}.npy", frames)
    keys += tuple(f'{name} = "{name}.npy"' for name in levels)
    text = 'beam = "parallel"\nangle_step_deg = 1\naxis_bin = 63.5\n' + "\n".join(keys)
    (folder / "scan.toml").write_text(text)
    return dtvct.load(folder / "scan.toml", rows=rows).sinogram


@pytest.mark.parametrize("photons", [None, 20000, 500])
@pytest.mark.parametrize("name", [*IN_AIR, *WIDE, "air"])
def test_line_integrals_pass(tmp_path, name, photons):
    true = -np.log(transmission((IN_AIR | WIDE).get(name, [(0, 0, 1, 0)]), photons))
    for values in (true, true - 0.03, true + 0.1, 100 * true):
        np.testing.assert_allclose(load(tmp_path, values), values)


@pytest.mark.parametrize("photons", [None, 20000])
@pytest.mark.parametrize("name", IN_AIR)
def test_transmissions_and_counts_stop_until_declared(tmp_path, name, photons):
    ratio = transmission(IN_AIR[name], photons)
    for level in (1, 20000):
        with pytest.raises(ValueError, match="open_beam"):
            load(tmp_path, level * ratio)
    right = -np.log(ratio)
    np.testing.assert_allclose(load(tmp_path, ratio, 'values = "transmission"'), right, atol=1e-6)
    np.testing.assert_allclose(load(tmp_path, ratio, 'values = "line_integrals"'), ratio)


@pytest.mark.parametrize("level", [0.6, 0.9, 1.1, 100, 255])
def test_air_at_any_level_stops(tmp_path, level):
    with pytest.raises(ValueError, match="open_beam"):
        load(tmp_path, level * transmission(IN_AIR["disc"], 5000))


@pytest.mark.parametrize("photons", [None, 20000])
@pytest.mark.parametrize("name", IN_AIR | WIDE)
def test_a_wrong_sign_stops_until_declared(tmp_path, name, photons):
    negated = np.log(transmission((IN_AIR | WIDE)[name], photons))
    with pytest.raises(ValueError, match="value_scale = -1"):
        load(tmp_path, negated)
    np.testing.assert_allclose(load(tmp_path, negated, "value_scale = -1"), -negated)


def test_a_row_of_air_gets_the_verdict_of_the_whole(tmp_path):
    ratio = transmission(IN_AIR["disc"], 20000)
    with pytest.raises(ValueError, match="transmissions"):
        load(tmp_path, np.stack([np.ones_like(ratio), ratio], axis=1), rows=0)


def test_integer_line_integrals(tmp_path):
    stored = np.rint(10000 * lines(IN_AIR["disc"])).astype("u2")
    with pytest.raises(ValueError, match=r"open_beam.*value_scale"):
        load(tmp_path, stored)
    read = load(tmp_path, stored, 'values = "line_integrals"', "value_scale = 1e-4")
    np.testing.assert_allclose(read, lines(IN_AIR["disc"]), atol=1e-4)


@pytest.mark.parametrize("name", ["disc", "faint", "thick"])
@pytest.mark.parametrize("level", [30000, 34000, 60000])
def test_counts_wrapped_into_int16(tmp_path, name, level):
    counts = np.rint(level * transmission(IN_AIR[name], level)).astype("u2")
    right, flats = -np.log(counts / level), np.full((2, 128), level + 9, "u2").view("i2")
    read = load(tmp_path, counts.view("i2"), f"open_beam = {level}")
    np.testing.assert_allclose(read, right, atol=1e-5)
    read = load(tmp_path, (counts + 9).view("i2"), flats=flats, darks=np.full((2, 128), 9, "i2"))
    np.testing.assert_allclose(read, right, atol=1e-5)


def test_counts_shifted_into_int16(tmp_path):
    counts = np.rint(50000 * transmission(IN_AIR["disc"], 50000))
    stored, right = (counts - 32768).astype("i2"), -np.log(counts / 50000)
    with pytest.raises(ValueError, match="value_offset = 32768"):
        load(tmp_path, stored, "open_beam = 50000")
    read = load(tmp_path, stored, "open_beam = 50000", "value_offset = 32768")
    np.testing.assert_allclose(read, right, atol=1e-5)
    flats, darks = (np.full((2, 128), level - 32768, "i2") for level in (50000, 0))
    np.testing.assert_allclose(load(tmp_path, stored, flats=flats, darks=darks), right, atol=1e-5)
