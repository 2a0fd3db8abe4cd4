"""Flats that are interpolated in time, exposures that differ, and views that are left out."""

import os
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import pytest

import dtvct
import test_readers as readers
import test_zeiss as zeiss
from commands import run_command
from microscope_files import write_txrm

pytestmark = pytest.mark.filterwarnings("error")

KEYS = np.array([2, 2, 1, 1, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 2, 1, 0])
VIEWS = np.flatnonzero(KEYS == 0)
CHANCE = np.random.default_rng(0)
TRUE = CHANCE.uniform(0, 2, (len(VIEWS), 3, 7))
BEAM, DRIFT = CHANCE.uniform(900, 1100, (3, 7)), CHANCE.uniform(-10, 10, (3, 7))


def nexus(folder, times=None, exposures=None):
    """A beam that drifts evenly until the last flat, and a dark level that grows with exposure."""
    when = np.arange(len(KEYS)) if times is None else times
    long = np.reshape(1.0 if exposures is None else exposures, (-1, 1, 1))
    frames = (BEAM + np.minimum(when, when[-2])[:, None, None] * DRIFT) * long
    frames[KEYS == 2] = 0
    frames[VIEWS] *= np.exp(-TRUE)
    with h5py.File(folder / "a.nx", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector["data"], detector["image_key"] = frames + 100 + 7 * long, KEYS
        for name, values in (("start_time", times), ("count_time", exposures)):
            if values is not None:
                detector[name] = values
        file["entry/sample/rotation_angle"] = 10.0 * np.cumsum(KEYS == 0)
    return folder / "a.nx"


@pytest.mark.parametrize("times", [None, np.cumsum(CHANCE.uniform(0.1, 3, len(KEYS)))])
def test_flats_are_interpolated_between_the_times_they_were_taken(tmp_path, times):
    path = nexus(tmp_path, times)
    np.testing.assert_allclose(dtvct.load(path).sinogram, TRUE, atol=1e-9)
    part = dtvct.load(path, views=(30, 80), rows=1, skip_views=[4])
    np.testing.assert_allclose(part.sinogram, TRUE[[2, 3, 5, 6, 7], 1], atol=1e-9)
    (tmp_path / "b.toml").write_text(
        'projections = "a.nx"\ndataset = "entry/instrument/detector/data"\n' + readers.PARALLEL
    )
    np.testing.assert_allclose(dtvct.load(tmp_path / "b.toml").sinogram, TRUE, atol=1e-9)


def test_each_frame_has_its_own_exposure_and_the_darks_that_go_with_it(tmp_path):
    exposures = np.where(KEYS == 1, 0.5, 2.0)
    exposures[[0, VIEWS[3]]] = 0.5
    scan = dtvct.load(nexus(tmp_path, exposures=exposures))
    np.testing.assert_allclose(scan.sinogram, TRUE, atol=1e-9)


@pytest.mark.parametrize("unit", ["", "mA"])
def test_a_monitor_is_divided_out_whether_it_counts_or_is_a_current(tmp_path, unit):
    exposures, fluxes = np.where(KEYS == 1, 0.5, 2.0), CHANCE.uniform(0.5, 1, len(KEYS))
    exposures[0], fluxes[KEYS == 2] = 0.5, 0
    with h5py.File(path := nexus(tmp_path, exposures=exposures), "r+") as file:
        frames, darks = file["entry/instrument/detector/data"], 100 + 7 * exposures[:, None, None]
        fluxes[[2, 7, 8]] = fluxes[[3, 9, 9]]  # so that a run of flats keeps its mean time
        frames[:] = (frames[:] - darks) * fluxes[:, None, None] + darks
        file["entry/control/data"] = 300 * fluxes * (1 if unit else exposures)
        file["entry/control/data"].attrs["units"] = unit
    np.testing.assert_allclose(dtvct.load(path, skip_views=0).sinogram, TRUE[1:], atol=1e-9)


def test_a_monitor_of_the_views_alone_that_shows_a_lost_beam(tmp_path):
    with h5py.File(path := nexus(tmp_path), "r+") as file:
        file["entry/control/data"] = [5, 5, 0, 5, 10, 5, 5, 5]
    with pytest.warns(UserWarning, match="21 of 168 rays are dead"):
        shifts = (dtvct.load(path).sinogram - TRUE)[[0, 4]]
    np.testing.assert_allclose(shifts.mean((1, 2)), [0, np.log(2)], atol=1e-9)


def test_the_key_exposures_scales_each_view(tmp_path):
    np.savetxt(tmp_path / "e.txt", exposures := np.array([3, 1, 2, 2, 2, 5, 2, 1]), header="dose")
    np.save(tmp_path / "a.npy", 500 * exposures[:, None, None] * np.exp(-TRUE))
    (tmp_path / "a.toml").write_text(keys := f'{readers.PARALLEL}exposures = "e.txt"\n')
    assert "exposures cannot be used without flats" in readers.refusal(tmp_path / "a.npy")
    (tmp_path / "a.toml").write_text(f"{keys}open_beam = 1000")
    np.testing.assert_allclose(dtvct.load(tmp_path / "a.npy").sinogram, TRUE, atol=1e-9)


def test_a_dead_flat_spoils_only_the_views_that_need_it(tmp_path):
    with h5py.File(path := nexus(tmp_path), "r+") as file:
        file["entry/instrument/detector/data"][2:4, 0, 0] = 50
    with pytest.warns(UserWarning, match="3 of 168 rays are dead"):
        assert dtvct.load(path).weights[:, 0, 0].tolist() == [0, 0, 0, 1, 1, 1, 1, 1]


SETTINGS = "process/acquisition/flat_fields/"
EXPOSURES = {
    "measurement/instrument/detector/exposure_time": 0.3,
    f"{SETTINGS}flat_exposure_time": 0.1,
}


@pytest.mark.parametrize(
    ("fields", "beams"),
    [
        ({}, 1000),
        (EXPOSURES, 3000),
        (EXPOSURES | {f"{SETTINGS}different_flat_exposure": "Same"}, 1000),
        ({f"{SETTINGS}flat_field_mode": "Both"}, np.linspace(900, 1100, 12)),
        ({"exchange/theta_white": [0, 0, 300, 300]}, [*np.linspace(900, 1100, 11), 1100]),
    ],
)
def test_data_exchange_states_the_times_of_its_flats(tmp_path, fields, beams):
    with h5py.File(path := readers.exchange(tmp_path), "r+") as file:
        del file["measurement"], file["exchange/data_white"]
        file["exchange/data_white"] = readers.FLATS.repeat(2, axis=0)
        file.update(fields)
    expected = np.log(np.reshape(beams, (-1, 1, 1)) / (readers.COUNTS - 100.0))
    np.testing.assert_allclose(dtvct.load(path).sinogram, expected, atol=1e-5)


@pytest.mark.parametrize("more", [{}, zeiss.ALIGNMENT])
def test_a_zeiss_reference_is_scaled_to_each_views_exposure(tmp_path, more):
    plain, times = dtvct.load(zeiss.cone(tmp_path, more)).sinogram, np.float32([4, 3, 2, 3, 4])
    more = more | {"ImageInfo/ExpTimes": times, "ReferenceData/ExpTime": np.float32(2)}
    expected = plain + np.log(times / 2)[:, None, None]
    np.testing.assert_allclose(dtvct.load(zeiss.cone(tmp_path, more)).sinogram, expected, atol=1e-5)


@pytest.mark.parametrize("shifts", [{}, {"Alignment/X-Shifts": np.float32([0, 0, 0, 0, 1e-6])}])
def test_zeiss_references_are_interpolated_by_their_dates(tmp_path, shifts):
    def dates(minutes):
        times = (datetime(2023, 2, 28, 23, 50) + timedelta(minutes=int(one)) for one in minutes)
        return np.array([f"{time:%m/%d/%Y %H:%M:%S}.000" for time in times], "S40")

    taken, seen = 3 * np.arange(11), np.array([1, 5, 11, 20, 29])
    beams, exposures = CHANCE.uniform(1, 2, 11), CHANCE.uniform(1, 2, 11)
    more = {"ImageInfo/Date": dates(seen), "ImageInfo/ExpTimes": np.ones(5, "f4"), **shifts}
    own = {f"Image{n + 1}": zeiss.FLAT * np.float32(one) for n, one in enumerate(beams * exposures)}
    own |= {
        "DataType": np.uint32(10),
        "ImageInfo/Date": dates(taken),
        "ImageInfo/ExpTimes": np.float32(exposures),
    }
    more |= {f"MultiReferenceData/{name}": value for name, value in own.items()}
    scan = dtvct.load(write_txrm(tmp_path / "a.txrm", zeiss.COUNTS, zeiss.ANGLES, more))
    zeiss.assert_shows(
        scan, zeiss.COUNTS / zeiss.FLAT / np.interp(seen, taken, beams)[:, None, None]
    )


def test_a_detector_whose_file_is_missing_gives_way_to_one_that_is_there(tmp_path):
    with h5py.File(path := nexus(tmp_path), "r+") as file:
        file.move("entry/instrument/detector", "entry/instrument/imaging")
        file["entry"].attrs["default"] = "bus"
        file["entry/instrument/bus/image_key"] = KEYS
        file["entry/instrument/bus/data"] = h5py.ExternalLink("gone.h5", "data")
    np.testing.assert_allclose(dtvct.load(path).sinogram, TRUE, atol=1e-9)


@pytest.mark.skipif("DTVCT_DATA" not in os.environ, reason="DTVCT_DATA is not set")
def test_the_scan_from_diad_opens_as_it_is():
    scan = dtvct.load(Path(os.environ["DTVCT_DATA"]) / "diad/k11-18014.nxs")
    assert scan.sinogram.shape == (3001, 22, 26)
    assert scan.geometry.arc_deg == pytest.approx(180, abs=0.1)


def test_skipped_views_are_as_if_the_file_never_had_them(tmp_path, capsys):
    path, kept = readers.own(tmp_path), [1, 2, 3, 4, 8, 9, 10, 11]
    scan = dtvct.load(path, skip_views=[0, *range(5, 8)])
    assert scan.geometry.angles_deg.tolist() == readers.ANGLES[kept].tolist()
    np.testing.assert_array_equal(scan.sinogram, readers.EXPECTED[kept])
    scan.save(tmp_path / "b.h5")
    dtvct.reconstruct_file(tmp_path / "b.h5", tmp_path / "b.npy", method="fbp")
    flags = "--method fbp --skip-views 0,5:7 --out"
    assert run_command(capsys, "reconstruct", path, flags, tmp_path / "a.npy").status == 0
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), np.load(tmp_path / "b.npy"))


@pytest.mark.parametrize(
    ("numbers", "words"),
    [(12, "no view 12"), (range(12), "every view"), ([-1], "skip_views"), ([1.5], "skip_views")],
)
def test_views_that_cannot_be_skipped_are_refused(tmp_path, numbers, words):
    with pytest.raises((ValueError, TypeError), match=words):
        dtvct.load(readers.own(tmp_path), skip_views=numbers)
