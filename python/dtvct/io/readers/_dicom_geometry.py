"""Where DICOM's tags put the source and the detector, as keys of a geometry file.

A C-arm's and a radiotherapy gantry's scans are put in the patient's frame: x to the left, y to
the back and z to the head. Sections are those of DICOM PS3.3.
"""

import re

import numpy as np

from ..._support._checks import FloatArray
from ..._support._notes import warn
from .._frames import Turn
from ..sidecars._geometry_file import ANGLE_KEYS, DISTANCES, GeometryFile
from ._dicom_series import Series

_MM, _DEG, _SHARE = 0.5, 0.5, 0.005  # how far a length, an angle and a distance may stray
# What would need a pose for each view if it moved, and what would even if it stood still.
_STEADY = (
    *(f"TableTop{axis}Position" for axis in ("Vertical", "Longitudinal", "Lateral")),
    *(f"Table{axis}PositionToIsocenter" for axis in "XYZ"),
    *(f"Table{turn}Angle" for turn in ("HorizontalRotation", "HeadTilt", "CradleTilt")),
    *(f"Detector{axis}PositionToIsocenter" for axis in "XYZ"),
    *("DetectorIsocenterPrimaryAngle", "DetectorIsocenterSecondaryAngle"),
    *("PositionerIsocenterDetectorRotationAngle", "FieldOfViewOrigin", "FieldOfViewRotation"),
)
_ZERO = (
    *(f"Table{axis}Increment" for axis in ("Vertical", "Longitudinal", "Lateral")),
    *(f"TableTop{turn}Angle" for turn in ("Eccentric", "Pitch", "Roll")),
    *("PatientSupportAngle", "GantryPitchAngle", "XRayImageReceptorAngle"),
)
_DETECTOR_ANGLES = ("DetectorPrimaryAngle", "DetectorSecondaryAngle")
_WORDS = {
    "TableMotion": "DYNAMIC",
    "RTImagePlane": "NON_NORMAL",
    "GeometricalProperties": "NON_UNIFORM",
}
_TO_ORIGIN = ("DistanceSourceToIsocenter", "DistanceSourceToPatient", "RadiationMachineSAD")
_TO_DETECTOR = ("DistanceSourceToDetector", "RTImageSID")
_SPACINGS = ("ImagerPixelSpacing", "ImagePlanePixelSpacing", "PixelSpacing")
_DIRECTIONS = dict(zip("LPHRAF", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
# With the gantry at 0, the source is this far from the chest towards the left (C.7.3.1.1.2).
_LYING_DEG = {"S": 0, "P": 180, "DR": 90, "DL": -90}
_LARGEST_STEP_DEG = 5


def place(series: Series, file: GeometryFile) -> tuple[Turn, bool]:
    """Give `file` the keys that it lacks.

    Returns how the pictures are stored, and whether the frame is the patient's.
    """
    if "poses" in file:
        return file.turn(), False
    beam, breast = file.text("beam", "").lower(), series.first.text("Modality") == "MG"
    if breast and not beam:
        raise ValueError(
            'a mammography unit\'s tags do not place its pivot; give beam = "tomosynthesis", '
            f"source_to_origin and the detector's offsets in {file.path.name}"
        )
    _refuse_unapplied(series, sweeps=beam == "tomosynthesis")
    stated = any(key in file for key in ANGLE_KEYS)
    by_hand = "rotation_axis" in file or ("angle_sign" in file and not breast)
    angles, turn = None, file.turn()
    if breast:
        angles = None if stated else _sweep(series)
        turn = turn if by_hand else _breast_turn(series)
    elif not stated and (gantry := series.numbers("GantryAngle")) is not None:
        angles, own = _gantry(series, gantry[:, 0])
        turn = turn if by_hand else own
    elif not stated and (primary := _positioner(series, "Primary")) is not None:
        # The tag is the detector's angle from the chest, and ours is the source's.
        angles = primary + (0 if beam == "tomosynthesis" else 180)
        turn = turn if by_hand or np.ptp(primary) == 0 else _c_arm_turn(series, primary)
    if not stated:
        if angles is None or (len(angles) > 1 and np.ptp(angles) == 0):
            raise ValueError(
                "the DICOM tags give no angles that change; if these are projections, not "
                f"slices, give angle_step_deg or angles_deg in {file.path.name}"
            )
        file.values["angles_deg"] = np.unwrap(angles, period=360).tolist()
        if file.number("angle_sign", 1) < 0:
            warn(f"{file.path}: angle_sign = -1 overrules the tags, and may give a mirror image")
    _tilt(series, file, beam, breast)
    _lengths(series, file, beam, turn)
    return turn, not (
        breast or stated or beam == "tomosynthesis" or file.number("angle_sign", 1) < 0
    )


def _refuse_unapplied(series: Series, *, sweeps: bool) -> None:
    for name in _STEADY:
        series.steady(name, 0, _MM)
    for name in (*_ZERO, *(() if sweeps else _DETECTOR_ANGLES)):
        numbers = series.numbers(name)
        if numbers is not None and abs((numbers + 180) % 360 - 180).max() > _DEG:
            series.refuse(name, "is not 0, and is not applied", "poses")
    for name, word in _WORDS.items():
        if series.first.text(name) == word:
            series.refuse(name, f"is {word}, which is not applied")


def _positioner(series: Series, which: str) -> FloatArray | None:
    angles = series.numbers(f"Positioner{which}Angle")
    listed = series.first.numbers(f"Positioner{which}AngleIncrement")
    if angles is None or listed is None or len(series.paths) > 1:
        return None if angles is None else angles[:, 0]
    if listed.shape[1] not in (1, len(angles)):
        raise ValueError(f"there are {listed.shape[1]} increments for {len(angles)} frames")
    # One number is the step, and a list holds offsets (C.8.7.5.1.3). Some list the steps, which
    # as offsets would hardly leave one place.
    later = np.unwrap(listed[0, 1:], period=360)
    onwards = abs(np.diff(later).sum()) > abs(np.diff(later)).sum() / 2
    if len(later) and (onwards or np.ptp(later) > _LARGEST_STEP_DEG):
        return np.asarray(angles[:, 0] + listed[0])
    offsets = np.cumsum(np.broadcast_to(listed[0], len(angles)))
    return np.asarray(angles[:, 0] + offsets - offsets[0])


def _turn(series: Series, name: str, cosines: FloatArray) -> Turn:
    """From how far the stored bins and rows (first index) run along ours (second index)."""
    transposed = abs(cosines[::-1].diagonal()).sum() > abs(cosines.diagonal()).sum()
    across, down = (cosines[::-1] if transposed else cosines).diagonal()
    if min(abs(across), abs(down)) < 0.3:
        series.refuse(name, "does not fit the view's angle", "rotation_axis")
    return Turn(bool(transposed), bool(across < 0), bool(down < 0))


def _directions(orientation: str) -> FloatArray | None:
    """The directions in the patient along which the stored bins and rows count (C.7.6.1.1.1)."""
    sides = orientation.split("\\")
    if len(sides) != 2 or not all(side and set(side) <= set(_DIRECTIONS) for side in sides):
        return None
    return np.array([sum(_DIRECTIONS[to] / 2**at for at, to in enumerate(one)) for one in sides])


def _c_arm_turn(series: Series, primary_deg: FloatArray) -> Turn:
    name, turns = "PatientOrientation", set()
    texts = series.texts(name)
    # One orientation for all views is that of the first.
    for text, angle in zip(
        texts if len(set(texts)) > 1 else texts[:1], np.radians(primary_deg), strict=False
    ):
        if (stored := _directions(text)) is not None:
            ours = (-np.cos(angle), -np.sin(angle), 0), (0, 0, -1)
            turns.add(_turn(series, name, stored @ np.transpose(ours)))
    if len(turns) > 1:
        series.refuse(name, "shows that some pictures are flipped or turned, and others not")
    if turns:
        return turns.pop()
    if series.first.number("FieldOfViewRotation", 0):
        series.refuse("FieldOfViewRotation", "turns the pictures", "rotation_axis")
    warn(
        f"{series.first.path}: no PatientOrientation tells from which side the pictures are seen, "
        "so it is taken to be the detector's, with the head up, as is usual; rotation_axis = 0 in "
        f"{series.file.path.name} takes the source's side, if edges come out doubled"
    )
    return Turn(mirrored=True)


def _gantry(series: Series, gantry_deg: FloatArray) -> tuple[FloatArray, Turn]:
    """The receptor has x along our bins and y against our rows, if the patient lies head first."""
    lying = re.fullmatch("([HF])F(S|P|D[RL])", series.first.text("PatientPosition") or "HFS")
    if lying is None:
        series.refuse("PatientPosition", "lies across the table", "poses")
    sign = 1 if lying[1] == "H" else -1
    turn = _turn(series, "RTImageOrientation", sign * _receptor_axes(series) * (1, -1))
    return _LYING_DEG[lying[2]] + sign * gantry_deg, turn


def _receptor_axes(series: Series) -> FloatArray:
    axes = series.steady("RTImageOrientation", (1, 0, 0, 0, -1, 0), _SHARE).reshape(2, 3)[:, :2]
    if not np.allclose(abs(axes).max(axis=1), 1, atol=1e-4):
        series.refuse("RTImageOrientation", "is at a slant", "poses")
    return axes


def _sweep(series: Series) -> FloatArray | None:
    """The source's angle from the detector's normal, towards the patient's right.

    The positioner's counts from the vertical (C.8.11.7), but an oblique view turns the detector.
    """
    if (angles := _positioner(series, "Primary")) is None:
        return None
    rest = 0.0
    stated = (series.numbers(name) for name in _DETECTOR_ANGLES)
    if moving := [one[:, 0] for one in stated if one is not None and np.ptp(one) > _DEG]:
        rests = min((angles - moving[0], angles + moving[0]), key=np.ptp)
        if np.ptp(rests) > _DEG:
            raise ValueError(
                "its DetectorPrimaryAngle or DetectorSecondaryAngle shows that the detector turns "
                f"during the sweep; give poses in {series.file.path.name}"
            )
        rest = float(np.median(rests))
    elif abs(angles.max() + angles.min()) > np.ptp(angles) / 2 > 0:
        raise ValueError(
            "the gantry is oblique, and no DetectorSecondaryAngle gives the beam's angle to the "
            f"detector; give that as angles_deg in {series.file.path.name}"
        )
    return _towards_right(series) * (angles - rest)


def _towards_right(series: Series) -> int:
    return 1 if series.first.text("PositionerPrimaryAngleDirection") == "CW" else -1


def _breast_turn(series: Series) -> Turn:
    """Our bins count the way that the source moves, and our rows towards the chest wall."""
    if (stored := _directions(series.first.text("PatientOrientation"))) is None:
        raise ValueError(
            "no PatientOrientation tells along which side of the pictures the source moves; give "
            f"rotation_axis in {series.file.path.name}: -90 if the nipple points right, 90 if left"
        )
    across = np.sign(-stored[:, 0])
    if not across.any():  # in a lateral view, a source at the patient's right moves down
        gantry = _towards_right(series) * series.first.number("PositionerPrimaryAngle", 0)
        across = np.sign(-gantry * stored[:, 2])
    return _turn(series, "PatientOrientation", np.transpose([across, stored[:, 1]]))


def _tilt(series: Series, file: GeometryFile, beam: str, breast: bool) -> None:
    name, tilts = "PositionerSecondaryAngle", _positioner(series, "Secondary")
    if tilts is not None and np.ptp(tilts) > _DEG:
        series.refuse(name, "changes between the views", "poses")
    if tilts is not None and abs(tilts).max() >= _DEG / 2 and not breast and "tilt_deg" not in file:
        if beam not in ("", "laminography"):
            series.refuse(name, "is not 0", 'beam = "laminography"')
        file.values["tilt_deg"] = float(np.median(tilts))
    file.values.setdefault("beam", "laminography" if "tilt_deg" in file else "cone")


def _lengths(series: Series, file: GeometryFile, beam: str, turn: Turn) -> None:
    first, found = series.first, {}
    for key, names in zip(DISTANCES, (_TO_ORIGIN, _TO_DETECTOR), strict=True):
        if key in file or beam == "parallel":
            continue
        # Over a fixed detector, the distance to the patient is that to the table (C.8.11.5).
        names = names[:1] if beam == "tomosynthesis" else names
        if (name := next(filter(first.has, names), None)) is None:
            raise ValueError(
                f'the DICOM tags lack {key}; give it, or beam = "parallel", in {file.path.name}'
            )
        slack = np.inf if beam == "tomosynthesis" else _SHARE * first.number(name, 0)
        found[key] = series.steady(name, 0, slack, f"poses or {key}")[0]
    if (sizes := _pixel(series, file, beam)) is not None:
        width, height = (sizes[::-1] if turn.transposed else sizes).tolist()
        found |= {} if "bin_size" in file else {"bin_size": width}
        file.defaults["row_size"] = height / width * file.number("bin_size", width) if width else 0
        shift = _shift(series, file, sizes)
        if abs(shift).max() > _SHARE:
            across, down = shift[:: -1 if turn.transposed else 1] * np.where(turn[1:], -1, 1)
            found["row_offset"] = -down
            if "axis_bin" not in file:
                file.values.setdefault("detector_offset", across)
    if found and file.values.setdefault("length_unit", "mm") not in ("mm", "MM"):
        raise ValueError("DICOM's lengths are in mm; give them all, or leave length_unit out")
    file.defaults |= found


def _pixel(series: Series, file: GeometryFile, beam: str) -> FloatArray | None:
    """The distances between the stored bins and rows, on the detector (10.7.1)."""
    first, scale = series.first, 1.0
    names = (*_SPACINGS, "PixelAspectRatio") if "bin_size" in file else _SPACINGS
    if (name := next(filter(first.has, names), None)) is None:
        return None
    if name == "PixelSpacing" and "bin_size" not in file and beam != "parallel":
        if calibration := first.text("PixelSpacingCalibrationType"):
            scale = first.number("EstimatedRadiographicMagnificationFactor", 0)
        if calibration and (calibration != "GEOMETRY" or scale <= 0):
            cause = "puts PixelSpacing in the patient, not on the detector"
            series.refuse("PixelSpacingCalibrationType", cause, "bin_size")
    return scale * series.steady(name, (0, 0), _SHARE * first.number(name, 0))[::-1]


def _shift(series: Series, file: GeometryFile, sizes: FloatArray) -> FloatArray:
    """From the middle ray to the picture's middle, along the stored bins and rows."""
    half = (np.array(series.first.shape[:0:-1]) - 1) / 2 * sizes
    # Where the first pixel lies on a radiotherapy receptor, and where that lies (C.8.8.2).
    axes = _receptor_axes(series)
    corner = series.steady("RTImagePosition", -half @ axes, _MM)
    shift = half + axes @ (corner + series.steady("XRayImageReceptorTranslation", (0, 0), _MM))
    if "axis_bin" not in file and "detector_offset" not in file:
        # In detector elements, whose two numbers are met in either order (C.8.19.5).
        name, pitch = (
            "PositionOfIsocenterProjection",
            series.steady("DetectorElementSpacing", sizes[::-1], _MM),
        )
        middle = series.steady("FieldOfViewOrigin", (0, 0), _MM) + (half + sizes / 2)[::-1] / pitch
        isocentre = series.steady(name, middle, _MM)
        if abs(np.sort(isocentre) - np.sort(middle)).max() > 1.5:
            series.refuse(name, "is off the picture's middle", "detector_offset and row_offset")
    return np.asarray(shift)
