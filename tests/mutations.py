"""Ways to damage a file. Each takes its path and a `random.Random`."""

import re

import h5py
import numpy as np

ODD_WORDS = (
    *("", "0", "-1", "0.5", "1e308", "-1e308", "1e-320", "1e999", "nan", "inf", "1,5", "999999"),
    *("9" * 20, "9" * 5000, "٣", "²", "\u2212", "°", "rad", "angle", "true", "1979-05-27"),
    *("[]", "[[1], 2]", "{a = 1}", "[" * 2000, '""', '"."', '"*"', '"a.npy"', '"\\u0000"', "()"),
    *("\0", "\n", "\r", "\t", "\x85", "\x1b[31m", ",", ";", "|", '"', "'", "#", "=", ":", "\\"),
    *(mark * 100_000 for mark in ("1", " ", ",", "a", "a.", '"')),
)
ODD_ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")
ODD_INTEGERS = (0, 1, 2, 3, 8, 14, 255, 30_000, 2**16 - 1, 2**24, 2**29, 2**31 - 1, 2**32 - 1)
ODD_VALUES = (
    *(0, -1, 2**62, 0.5, 1e308, 1e-320, np.nan, np.inf, True, 1j, "", "text\nand more", "ITV"),
    *(np.bytes_(b"\xff\xfe"), np.zeros(0), np.zeros((0, 3)), np.ones(3), np.ones((2, 2, 2, 2))),
    *(np.zeros(2, "i4, f4"), np.array([b"a", b"b"]), np.ones(12, np.float16), h5py.Empty("f4")),
)
HUGE_SHAPES = ((2**40,), (2**20, 2**20), (12, 2**21, 2**21), (2**31, 2**31, 4))


def damage_bytes(path, random):
    content = bytearray(path.read_bytes())
    for _ in range(random.choice((1, 1, 2, 5))):
        at = random.randrange(len(content) + 1)
        match random.randrange(10):
            case 0:
                del content[at : at + random.choice((1, 8, len(content)))]
            case 1:
                content[at:at] = random.randbytes(random.choice((1, 8)))
            case 2 | 3 | 4 | 5:
                content[at : at + 1] = random.randbytes(1)
            case _:
                at -= at % random.choice((2, 4))
                order = random.choice(("little", "little", "big"))
                content[at : at + 4] = random.choice(ODD_INTEGERS).to_bytes(4, order)
    path.write_bytes(content)


def damage_text(path, random):
    text = _with_odd_words(path.read_text("utf-8"), random)
    if random.random() < 0.3:
        lines = text.split("\n")
        lines[random.randrange(len(lines))] = random.choice(("", *lines))
        text = "\n".join(lines)
    encoding = random.choice(ODD_ENCODINGS) if random.random() < 0.2 else "utf-8"
    path.write_bytes(text.encode(encoding, "replace"))


def damage_npy_header(path, random):
    """Keeps the header's length right, so that its words reach the parser."""
    content = path.read_bytes()
    end = content.index(b"\n") + 1
    header = _with_odd_words(content[10:end].decode(), random).encode()[: 2**16 - 1]
    path.write_bytes(content[:8] + len(header).to_bytes(2, "little") + header + content[end:])


def damage_hdf5_layout(path, random):
    """Leaves valid HDF5, with one member or attribute that is not what it should be."""
    with h5py.File(path, "r+") as root:
        names = ["/"]
        root.visit(names.append)
        attributes = [(name, key) for name in names for key in root[name].attrs]
        if attributes and random.random() < 0.4:
            name, key = random.choice(attributes)
            del root[name].attrs[key]
            if random.random() < 0.9:
                root[name].attrs[key] = random.choice(ODD_VALUES)
            return
        name = random.choice(names[1:])
        old = root[name]
        del root[name]
        match random.randrange(8):
            case 0:
                root.create_group(name)
            case 1:
                root[name] = random.choice((root, h5py.SoftLink(f"/{name}"), np.dtype("f4")))
            case 2:
                root.create_dataset(name, random.choice(HUGE_SHAPES), "f4", chunks=True)
            case 3 | 4 if isinstance(old, h5py.Dataset) and old.dtype.kind in "iuf":
                root[name] = np.full(old.shape, random.choice(ODD_VALUES[:8]))
            case 5:
                return
            case _:
                root[name] = random.choice(ODD_VALUES)
        if isinstance(root.get(name, getlink=True), h5py.HardLink):
            root[name].attrs.update(old.attrs)


def _with_odd_words(text, random):
    words = re.findall(r'"[^"\n]*"|[\w.+-]+|\W', text)
    numbers = [index for index, word in enumerate(words) if word[-1] in '0123456789"']
    for _ in range(random.choice((1, 1, 2, 3))):
        at = random.choice(numbers) if random.random() < 0.6 else random.randrange(len(words))
        words[at] = random.choice(("", "", words[at])) + random.choice(ODD_WORDS)
    return "".join(words)
