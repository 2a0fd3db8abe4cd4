"""The page of `--report` and of `dtvct view`."""

from pathlib import Path

import numpy as np

from .._formats import _result_format
from .._formats._result_format import ResultFile
from .._formats._streams import Values
from .._support._files import atomic_output, check_writable, naming, parsing
from ..io.images._image_notes import Notes
from ..io.images._images import load_image
from ..io.images._outputs import grid_in, open_values, place_of, read_notes
from ..plots._report import Page, Rays, as_html, draw

REPORT_SUFFIXES = (".html", ".png")


def write_report(
    path: Path,
    title: str,
    content: ResultFile,
    *,
    rays: Rays | None = None,
    spread: Values | None = None,
    notes: Notes | None = None,
    overwrite: bool = True,
) -> None:
    """An HTML page or a PNG, by the ending of `path`. Of a stack, a PNG shows the middle slice.

    `notes` stand for the place of `content`.
    """
    values = content.image
    is_picture, shape = path.suffix.lower() == ".png", (1, *values.shape)[-3:]
    if is_picture and shape[0] > 1 and content.geometry and content.geometry.ndim == 2:
        row = shape[0] // 2
        values, spread = values[row], None
        title, shape = f"{title}, slice {row}", (1, *shape[1:])
    grid = grid_in(notes or Notes.of(content), shape)
    page = Page.of(title, content, values, grid, rays, spread, is_picture=is_picture)
    with atomic_output(path, overwrite=overwrite) as file:
        if is_picture:
            draw(page).save(file, "PNG", compress_level=1)
        else:
            file.write(as_html(page))


def view_output(image: Path, page: Path, *, overwrite: bool) -> None:
    """The page of an image file, with as much as that knows, and with its spread if it has one."""
    check_writable(page, overwrite=overwrite)
    if page.exists() and page.samefile(image):
        raise ValueError(f"{page}: is the image itself; choose another name for the page")
    made, notes = read_notes(image), place_of(image) or Notes()
    if _result_format.recognises(image):
        content = _result_format.read(image)
    else:
        if image.suffix.lower() == ".png" and notes.views and len(notes.views["detector"]) == 2:
            notes = Notes(unit="pixel")  # Three cuts of a volume, side by side.
        views = notes.geometry()
        content = ResultFile(_values_in(image), None, views, {}, None, notes.unit, notes.findings)
    spread, beside = None, image.with_stem(f"{image.stem}-spread")
    if made and beside.is_file() and (its := read_notes(beside)) and its.job == made.job:
        spread = found if (found := _values_in(beside)).shape == content.image.shape else None
    with naming(image):
        write_report(page, image.name, content, spread=spread, notes=notes, overwrite=overwrite)


def _values_in(path: Path) -> Values:
    if _result_format.recognises(path) or read_notes(path) is None:
        return load_image(path)
    kind, values = open_values(path)
    if kind != "PNG":
        return values
    from PIL import Image

    with naming(path), parsing("PNG"), Image.open(path) as picture:
        window = [float(end.partition("=")[2]) for end in picture.info["Comment"].split(",")]
        return np.asarray(np.interp(np.asarray(picture), (0, 255), window))
