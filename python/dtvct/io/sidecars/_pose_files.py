"""Files with one pose for each view: ASTRA's vectors, projection matrices, and RTK's XML."""

from pathlib import Path

import numpy as np

from ..._geometry import Geometry, PoseGeometry3D, from_poses
from ..._geometry._astra import read_vectors
from ..._support._checks import FloatArray, check_finite
from ..._support._files import naming_part, parsing
from ..containers._formats import NPY, format_of, open_files
from ._geometry_file import GeometryFile
from ._tables import parse_table
from ._text import parse_number, read_text

_VECTOR_WIDTHS = {"fan": (6,), "parallel": (6, 12), "cone": (12,)}
_PANEL_KEYS = ("bin_size", "row_size", "detector_offset", "row_offset")
_SKEW = 0.03  # calibrations leave a little
_RTK_ROOT = "RTKThreeDCircularGeometry"
_RTK_NAMES = (
    *("GantryAngle", "OutOfPlaneAngle", "InPlaneAngle"),
    *("SourceOffsetX", "SourceOffsetY", "SourceToIsocenterDistance"),
    *("ProjectionOffsetX", "ProjectionOffsetY", "SourceToDetectorDistance"),
    "RadiusCylindricalDetector",
)
# RTK turns about y, and has the source on +z at 0 degrees. This turn gives our frame.
_FROM_RTK = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])


def posed_geometry(file: GeometryFile, shape: tuple[int, int, int]) -> Geometry:
    """The geometry that the key `poses` gives to projections of this shape."""
    views, rows, bins = shape
    beam, path = file.choice("beam", ("parallel", "fan", "cone")), file.place("poses")
    with naming_part(path):
        if path.suffix.lower() == ".xml":
            geometry = _from_rtk(file, _rtk_parameters(path), beam, rows, bins)
        elif _are_matrices(numbers := _numbers(path)):
            file.refuse(_PANEL_KEYS[1:], "with projection matrices, which hold it")
            geometry = _from_matrices(file, numbers.reshape(-1, 3, 4), beam, rows, bins)
        else:
            file.refuse(_PANEL_KEYS, "with ASTRA's vectors, which hold it")
            geometry = _from_vectors(numbers.reshape(len(numbers), -1), beam, rows, bins)
        if geometry.views != views:
            hint = '; ASTRA\'s own arrays need pages = "sinograms"' * (geometry.views == rows)
            raise ValueError(f"there are {geometry.views} poses for {views} projections{hint}")
    return geometry


def _numbers(path: Path) -> FloatArray:
    """[view, line, number]."""
    if format_of(path) is NPY:
        stored = open_files([path], sinogram=True)
        numbers: FloatArray = stored.read(np.arange(stored.shape[0]), slice(None)).astype(float)
    else:
        numbers = parse_table(read_text(path), (4, 6, 12))[:, None]
    if numbers.shape[1:] == (1, 4):
        if len(numbers) % 3:
            raise ValueError(f"its {len(numbers)} lines of 4 numbers are not 3 for each view")
        return numbers.reshape(-1, 3, 4)
    return numbers


def _are_matrices(numbers: FloatArray) -> bool:
    """Of 12 numbers in a line, only matrices give pixels with right angles and one shape."""
    if numbers.shape[1:] != (1, 12):
        return numbers.shape[1:] == (3, 4)
    rows = numbers.reshape(-1, 3, 4)[..., :3]
    with np.errstate(all="ignore"):
        if not numbers[:, 0, 8:11].any() and (numbers[:, 0, 11] == 1).all():  # parallel
            axes = rows[:, :2]
        else:
            axes = np.cross(rows[:, :2], rows[:, 2:])
        lengths = np.linalg.norm(axes, axis=2)
        cosines = axes.prod(axis=1).sum(axis=1) / lengths.prod(axis=1)
        shapes = np.divide(*lengths.T)
        return bool(abs(cosines).max() < _SKEW and abs(shapes / shapes[0] - 1).max() < _SKEW)


def _from_matrices(
    file: GeometryFile, matrices: FloatArray, beam: str, rows: int, bins: int
) -> Geometry:
    """Each takes (x, y, z, 1) to a multiple of (bin, row, 1). The detector's scale is open."""
    check_finite("the matrices", matrices)
    parallel = not matrices[:, 2, :3].any()
    if beam != (own := "parallel" if parallel else "cone"):
        raise ValueError(f'its projection matrices make it beam = "{own}"')
    if not matrices[:, 2, 3].all():
        raise ValueError("a projection matrix has the origin beside or in its source")
    matrices = matrices / matrices[:, 2:, 3:]
    middle = np.array([(bins - 1) / 2, (rows - 1) / 2, 1])
    # With the origin at a depth of 1, the columns are the steps and the ray to pixel (0, 0) there.
    inverses = np.linalg.pinv(matrices[..., :3])
    steps, starts = inverses.swapaxes(1, 2)[:, :2], -(inverses @ matrices[..., 3:])[..., 0]
    if parallel:
        first, centres = np.cross(steps[:, 0], steps[:, 1]), starts + inverses @ middle
    else:
        sizes = np.linalg.norm(steps[:, :1], axis=2)
        scales = file.positive("bin_size", 2 * np.median(sizes)) / sizes
        first, centres = starts, starts + scales * (inverses @ middle)
        steps = scales[..., None] * steps
    return PoseGeometry3D.of((first, centres, *steps.swapaxes(0, 1)), bins, parallel, rows=rows)


def _from_vectors(vectors: FloatArray, beam: str, rows: int, bins: int) -> Geometry:
    if (width := vectors.shape[1]) not in _VECTOR_WIDTHS[beam]:
        widths = " or ".join(map(str, _VECTOR_WIDTHS[beam]))
        raise ValueError(f"a {beam} beam has {widths} numbers to a view, not {width}")
    with np.errstate(all="ignore"):
        return from_poses(*read_vectors(vectors, (rows, bins)[width == 6 :], beam == "parallel"))


def _rtk_parameters(path: Path) -> FloatArray:
    """[view, parameter]. As in RTK's reader, a value holds until another replaces it."""
    from xml.etree import ElementTree

    text = read_text(path).strip()
    if "<!ENTITY" in text:
        raise ValueError("it declares entities, which RTK's files do not")
    with parsing("XML"):
        root = ElementTree.fromstring(text)
    if root.tag != _RTK_ROOT:
        raise ValueError(f"its root is {root.tag[:40]}, not {_RTK_ROOT}")
    values, table = dict.fromkeys(_RTK_NAMES, 0.0), []

    for element in root:
        for one in element if element.tag == "Projection" else [element]:
            if (name := "GantryAngle" if one.tag == "Angle" else one.tag) in values:
                if (number := parse_number(one.text or "")) is None:
                    raise ValueError(f"{name} must be a number, not {(one.text or '')[:40]!r}")
                values[name] = number
        if element.tag == "Projection":
            table.append(list(values.values()))
    if not table:
        raise ValueError("it has no Projection")
    return np.array(table)


def _from_rtk(file: GeometryFile, table: FloatArray, beam: str, rows: int, bins: int) -> Geometry:
    """Bins and rows grow along the detector's x and y, and its middle is at the keys' offsets."""
    from scipy.spatial.transform import Rotation

    angles, sources, centres, radii = np.split(table, [3, 6, 9], axis=1)
    if np.ptp(radii):
        raise ValueError("its RadiusCylindricalDetector changes between the views")
    file.defaults["detector_radius"] = float(radii[0, 0])
    parallel = not centres[:, 2].any()
    if beam != (own := "parallel" if parallel else "cone"):
        raise ValueError(f'its SourceToDetectorDistance makes it beam = "{own}"')
    size = file.positive("bin_size")
    poses = np.zeros((len(table), 4, 3))
    poses[:, 0] = (0, 0, -1) if parallel else sources
    poses[:, 1, :2] = centres[:, :2] + [file.number(key, 0) for key in _PANEL_KEYS[2:]]
    poses[:, 1, 2] = 0 if parallel else sources[:, 2] - centres[:, 2]
    poses[:, 2, 0], poses[:, 3, 1] = size, file.positive("row_size", size)
    with np.errstate(all="ignore"):
        turns = _FROM_RTK @ Rotation.from_euler("YXZ", angles % 360, degrees=True).as_matrix()
        return PoseGeometry3D(poses @ turns.transpose(0, 2, 1), bins, parallel, rows=rows)
