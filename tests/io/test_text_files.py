"""Text files read the same however people and spreadsheets save them."""

import numpy as np
import pytest

from dtvct.io.sidecars._angle_lists import read_angles, read_exposures
from dtvct.io.sidecars._geometry_file import GeometryFile
from dtvct.io.sidecars._text import read_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
LOG = [(0, -1.5), (1, 0), (2, 20.25)]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_line_ends_and_the_case_of_keys(tmp_path, encoding, line_end):
    text = 'Length_Unit = "µm"\n\nBIN_SIZE\xa0= 0.5\n'.replace("\n", line_end)
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert GeometryFile(tmp_path / "a.toml").values == {"length_unit": "µm", "bin_size": 0.5}


@pytest.mark.parametrize(
    "text",
    [
        "-1.5\n0\n20.25\n",
        "# my scan\n\nAngle\n\u22121,5\n\n0\n20,25  # last\n",
        "-1.5, 0, 20.25",
        "-1,5 0 20,25",
        "-1.5°\n0 °\n2.025e1°",
        "-1.5,\n0,\n20.25,\n",
        "Proj\tAngle(deg)\n1: -1,5\n2: 0\n3: 20,25",
        "Proj\tAngle(deg)\n1:\t-1.5\n2:\t0\n3:\t20.25",
        "sep=;\nview;angle;\n1;-1,5;\n2;0;\n3;20,25;\n;;\n",
        'view,angle\n1,"-1,5"\n2,0\n3,"20,25"',
        "3,20.25\n1,-1.5\n2,0",
        ",time,theta\n,7,-1.5\n,8,0\n,9,20.25",
        "file,angle\na.tif,-1.5\nb.tif,0\nc.tif,20.25",
        "angle (deg),angle (rad)\n-1.5,-0.03\n0,0\n20.25,0.35",
        "note,angle,view\nbeam on,20.25,2\nrotation on,-1.5,0\n,0,1",
        "note,angle\nwarming up,-1.5\n,0\n,20.25",
        "note\tangle\nbeam on\t-1.5\nall &amp; well\t0\nend\t20.25",
        "Scan 7\n1 -1.5\n2 0\n3 20.25",
        "start -1.5\nok 0\nlast 20.25",
        "Scan 7\n"
        + "".join(f"Tue 09:0{n}:10  View: {n}  angle: {x}  Monitor 3: 80" + "\n" for n, x in LOG),
        "".join(
            f"2020-03-0{n + 1} theta={1000 * x} mdeg, frame={n}, temp=20" + "\n"
            for n, x in LOG[::-1]
        ),
        "First angle: 0\nLast angle: 9\nangle\n-1.5\n0\n20.25",
        "angle [rad]\n" + "\n".join(map(str, np.radians([-1.5, 0, 20.25]))),
    ],
)
def test_lists_of_angles(tmp_path, text):
    (tmp_path / "angles").write_text(text, "utf-8")
    np.testing.assert_allclose(read_angles(tmp_path / "angles"), [-1.5, 0, 20.25])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5\n1,5\n2,5", "may be one angle, or a view's number"),
        ("0\nten\n20", "line 2: 'ten' is not a number"),
        ("view,angle\n1,\n2,\n3,", "no angles"),
        ("view\tangle\ttime\n1\t\t5\n2\t\t6", "line 2: '' is not a number"),
        ("view,angle\n1,#DIV/0!\n2,5", "line 2: '#DIV/0!' is not a number"),
        ("7 1.5\n9 2.5", 'name one "angle"'),
        ("angle\n", "no angles"),
        *((f"{bad}\n0\n20", "line 1") for bad in ("NaN", "-inf", "n/a", "#DIV/0!", "#N/A")),
        *((f"angle\n{bad}\n0\n20", "line 2") for bad in ("NaN", "about 3", "(1.5)")),
        ("angle (mdeg)\n0\n500\n1.000\n1.500", "thousands"),
        ('view,angle (mdeg)\n0,"10,000"\n1,"20,000"', "thousands"),
    ],
)
def test_doubtful_lists_are_refused(tmp_path, text, cause):
    (tmp_path / "angles").write_text(text)
    with pytest.raises(ValueError, match="angles: ") as caught:
        read_angles(tmp_path / "angles")
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "2\n1.125\n1.375",
        "time (s)\n2\n1,125\n1,375",
        "2, 1.125, 1.375",
        "view;time\n3;1,375\n1;2\n2;1,125",
        "time,monitor,angle\n7,2,0\n8,1.125,1\n9,1.375,2",
    ],
)
def test_lists_of_exposures(tmp_path, text):
    (tmp_path / "a").write_text(text)
    np.testing.assert_array_equal(read_exposures(tmp_path / "a"), [2, 1.125, 1.375])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("monitor\n980\n1.200\n1.001", "thousands"),
        ("monitor\nNaN\n980\n990", "line 2"),
        ("1,100\n2,105\n3,110", "a view's number"),
        ("7 1.5\n9 2.5", 'name only one "exposure"'),
    ],
)
def test_doubtful_exposures_are_refused(tmp_path, text, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_exposures(tmp_path / "a")


def test_the_tilts_of_an_aln_file_with_patches(tmp_path):
    lines = "".join(f"{n} 85 1 0 0 1 1 1 0 {angle}\n" for n, angle in LOG[::-1])
    (tmp_path / "a.aln").write_text(f"# SEC ROT TILT\n{lines}# Local Alignment\n0 0 1 1 0 0 1\n")
    np.testing.assert_allclose(read_angles(tmp_path / "a.aln"), [-1.5, 0, 20.25])


@pytest.mark.parametrize("text", ["-1.5°\n0 °\n2.025e1°", "\u22121,5\n0\n", 'a = "“Å”"\n'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "cp1252"])
def test_short_texts_of_signs_are_not_taken_for_another_encoding(tmp_path, text, encoding):
    content = text.encode(encoding, "replace")
    (tmp_path / "a").write_bytes(content)
    assert read_text(tmp_path / "a") == content.decode(encoding).replace("\u2212", "-")
