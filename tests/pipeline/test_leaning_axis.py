"""A stack whose axis leans, and what is said of an axis that cannot be found."""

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
def test_a_leaning_axis_is_set_upright(tmp_path, roll_deg):
    true, said = reconstructed(stack(tmp_path, 0), rows=4)
    mended, more = reconstructed(path := stack(tmp_path, roll_deg), rows=4)
    assert not said + more
    np.testing.assert_array_equal(dtvct.fbp(dtvct.load(path), dtype="f4")[4], mended)
    blurred, _ = reconstructed(path, rows=4, center=23.5)
    assert np.linalg.norm(mended - true) < 0.5 * np.linalg.norm(blurred - true)


def test_a_binned_cone_is_called_neither_a_fan_nor_estimated(tmp_path):
    path = stack(tmp_path, 0)
    path.with_suffix(".toml").write_text(
        'beam="cone"\nangle_step_deg=1\nbin_size=1\nsource_to_origin=200\nsource_to_detector=300'
    )
    said = reconstructed(path, bin=5)[1]
    assert "taking the detector's middle" in said
    assert "fan" not in said
