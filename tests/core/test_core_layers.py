import re
from pathlib import Path

CORE = Path(__file__).parents[2] / "cpp"
# A folder may include from itself and from those with a lower number.
LEVELS = {
    "support": 0,
    "simd": 1,
    "convex": 2,
    "network": 2,
    "projector": 2,
    "filters": 3,
    "solver": 3,
    "bindings": 4,
    "targets": 4,
}


def test_includes_point_one_way():
    assert {path.name for path in CORE.iterdir() if path.is_dir()} == LEVELS.keys()
    includes = [
        (path.relative_to(CORE), Path(included))
        for path in CORE.rglob("*.[ch]pp")
        for included in re.findall(r'^\s*#\s*include\s*"(.+?)"', path.read_text("utf-8"), re.M)
    ]
    assert includes
    upward = [
        f"{source} includes {header}"
        for source, header in includes
        if header.parts[0] != source.parts[0] and LEVELS[header.parts[0]] >= LEVELS[source.parts[0]]
    ]
    assert not upward
