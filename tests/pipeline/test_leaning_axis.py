"""A stack whose axis leans, and what is said of an axis that cannot be found."""

import re
import warnings

import numpy as np
import pytest

import dtvct

ANGLES = np.arange(0, 181, 4.0)


def stack(folder, roll_deg, more=""):
    """Two rods along the axis."""
    row, column = np.mgrid[:48, :48] - 23.5
    across = column * np.cos(np.radians(roll_deg)) + row * np.sin(np.radians(roll_deg))
    turn = np.radians(ANGLES)[:, None, None]
    gaps = (
        (across - x * np.cos(turn) - y * np.sin(turn), r) for x, y, r in [(0, 2, 15), (7, -5, 4)]
    )
    values = sum(0.04 * np.sqrt((radius**2 - gap**2).clip(0)) for gap, radius in gaps)
    np.save(folder / "a.npy", values + np.random.default_rng(0).normal(0, 0.005, values.shape))
    (folder / "a.toml").write_text(f'beam = "parallel"\nangle_step_deg = 4\n{more}')
    return folder / "a.npy"


def reconstructed(path, **options):
    out = path.with_name("out.npy")
    with warnings.catch_warnings(record=True, action="always"):
        said = dtvct.reconstruct_file(path, out, method="fbp", overwrite=True, **options).warnings
    return np.load(out), " ".join(said)


@pytest.mark.parametrize("roll_deg", [4, -3])
def test_the_keys_in_the_warning_set_a_leaning_axis_upright(tmp_path, roll_deg):
    true, said = reconstructed(stack(tmp_path, 0), rows=4)
    assert not said
    blurred, said = reconstructed(stack(tmp_path, roll_deg), rows=4)
    keys = re.search(r"(roll_deg = (\S+)) and (axis_bin = \S+)", said)
    assert float(keys[2]) == pytest.approx(roll_deg, abs=0.3)
    volume, said = reconstructed(stack(tmp_path, roll_deg, f"{keys[1]}\n{keys[3]}"))
    assert not said
    assert np.linalg.norm(volume[4] - true) < 0.5 * np.linalg.norm(blurred - true)


def test_a_binned_cone_is_called_neither_a_fan_nor_estimated(tmp_path):
    path = stack(tmp_path, 0)
    path.with_suffix(".toml").write_text(
        'beam="cone"\nangle_step_deg=1\nbin_size=1\nsource_to_origin=200\nsource_to_detector=300'
    )
    said = reconstructed(path, bin=5)[1]
    assert "taking the detector's middle" in said
    assert "fan" not in said
