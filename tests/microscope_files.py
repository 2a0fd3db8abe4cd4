"""Small MRC and Zeiss files, written byte by byte from the formats' descriptions."""

import struct

import numpy as np

_END, _FREE, _TABLE = 0xFFFFFFFE, 0xFFFFFFFF, 0xFFFFFFFD
_SECTOR, _SMALL_SECTOR, _SMALL = 512, 64, 4096


def write_mrc(path, stack, mode=2, *, order="<", bins=None, extended=b"", labels=(), fields=()):
    """`fields` are (offset, struct format, values...). Pixels are 2.5 Å wide."""
    views, rows, width = stack.shape
    sides, header = (bins or width, rows, views), bytearray(1024)
    for offset, layout, *values in (
        (0, "4i", *sides, mode),
        (28, "3i6f3i", *sides, *(2.5 * side for side in sides), 90, 90, 90, 1, 2, 3),
        (92, "i", len(extended)),
        (208, "4s", b"MAP "),
        (220, "i", len(labels)),
        *((224 + 80 * at, "80s", label.encode()) for at, label in enumerate(labels)),
        *fields,
    ):
        struct.pack_into(order + layout, header, offset, *values)
    path.write_bytes(header + extended + stack.astype(stack.dtype.newbyteorder(order)).tobytes())
    return path


def write_txrm(path, counts, angles_deg, more=()):
    views, rows, bins = counts.shape
    streams = {
        "ImageInfo/NoOfImages": np.uint32(views),
        "ImageInfo/ImageHeight": np.uint32(rows),
        "ImageInfo/ImageWidth": np.uint32(bins),
        "ImageInfo/DataType": np.uint32(10 if counts.dtype.kind == "f" else 5),
        "ImageInfo/XrayGeometry": np.uint32(1),
        "ImageInfo/PixelSize": np.float32(500),
        "ImageInfo/Angles": np.float32(angles_deg),
        "ImageInfo/StoRADistance": np.float32([-100] * views),
        "ImageInfo/DtoRADistance": np.float32([50] * views),
        **{f"ImageData{at // 100 + 1}/Image{at + 1}": view for at, view in enumerate(counts)},
        **dict(more),
    }
    path.write_bytes(_compound({name: value.tobytes() for name, value in streams.items()}))
    return path


def _chain(content, sectors, table, size):
    """Store `content` with its halves swapped, so that no stream lies in one piece."""
    pieces = [content[at : at + size].ljust(size, b"\0") for at in range(0, len(content), size)]
    places = (len(sectors) + np.roll(np.arange(len(pieces)), len(pieces) // 2)).tolist()
    sectors += pieces
    table += places
    for place, piece, following in zip(places, pieces, [*places[1:], _END], strict=True):
        sectors[place], table[place] = piece, following
    return places[0]


def _compound(streams):
    sectors, table, small, small_table = [], [], [], []
    # Name, type, right sibling, child, first sector and size.
    entries, folders = [["Root Entry", 5, _FREE, _FREE, 0, 0]], {}

    def add(parent, name, kind, start=0, size=0):
        entries.append([name, kind, entries[parent][3], _FREE, start, size])
        entries[parent][3] = len(entries) - 1
        return len(entries) - 1

    for path, content in streams.items():
        *parents, name = path.split("/")
        folder = 0
        for parent in parents:
            folders[folder, parent] = folders.get((folder, parent)) or add(folder, parent, 1)
            folder = folders[folder, parent]
        place = (small, small_table, _SMALL_SECTOR)
        place = place if len(content) < _SMALL else (sectors, table, _SECTOR)
        add(folder, name, 2, _chain(content, *place), len(content))

    def store(content):
        return _chain(content, sectors, table, _SECTOR)

    entries[0][4:] = store(b"".join(small)), _SMALL_SECTOR * len(small)
    small_table += [_FREE] * (-len(small_table) % 128)
    small_start = store(np.uint32(small_table).tobytes())
    directory = store(
        b"".join(
            struct.pack("<64sHBB", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1)
            + struct.pack("<3I36xIQ", _FREE, *rest)
            for name, kind, *rest in entries
        )
    )
    count = len(sectors) // 127 + 1
    index = [*range(len(sectors), len(sectors) + count), *[_FREE] * (109 - count)]
    table += [_TABLE] * count + [_FREE] * (127 * count - len(sectors))
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H10x", 62, 3, 0xFFFE, 9, 6)
    counts = [count, directory, 0, _SMALL, small_start, len(small_table) // 128, _END, 0]
    return b"".join([header, np.uint32(counts + index), *sectors, np.uint32(table)])
