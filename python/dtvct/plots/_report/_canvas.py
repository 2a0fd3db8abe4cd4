"""A sheet of 256 colours, which is quick to draw and to pack. Greys come first, so type blends."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

BLACK, INK, FAINT_INK, RULE, WHITE = 0, 14, 52, 112, 127
# Each ramp's first colour and length. The hues are Okabe and Ito's, for colour-blind readers.
GREYS, MEASURED, INFERRED, SIGNED = (0, 128), (128, 32), (160, 32), (192, 63)
DROPPED = 255
_LINE_HEIGHT = 19
_DIM = (60, 60, 60)
_STOPS = {
    GREYS: [(0, 0, 0), (255, 255, 255)],
    MEASURED: [_DIM, (86, 180, 233)],
    INFERRED: [_DIM, (230, 159, 0)],
    SIGNED: [(0, 114, 178), (247, 247, 247), (213, 94, 0)],
    (DROPPED, 1): [(230, 0, 200)],
}


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @property
    def right(self) -> int:
        return self.left + self.width

    @property
    def bottom(self) -> int:
        return self.top + self.height


def shades(shares: NDArray[Any], ramp: tuple[int, int]) -> NDArray[np.uint8]:
    """The colours for values from 0 to 1."""
    first, length = ramp
    return np.asarray(np.clip(shares, 0, 1) * (length - 1) + (first + 0.5)).astype(np.uint8)


def resized(values: NDArray[Any], box: Box, *, smooth: bool = True) -> NDArray[np.float32]:
    from PIL import Image

    how = Image.Resampling.BILINEAR if smooth else Image.Resampling.BOX
    picture = Image.fromarray(np.ascontiguousarray(values, np.float32))
    return np.asarray(picture.resize((box.width, box.height), how))


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        from PIL import Image, ImageDraw, ImageFont

        self._sheet = Image.new("L", (width, height), WHITE)
        self._pen = ImageDraw.Draw(self._sheet)
        self._fonts = {size: ImageFont.load_default(size) for size in (13, 17, 22)}

    def text(
        self, x: float, y: float, words: str, size: int = 13, ink: int = INK, anchor: str = "ls"
    ) -> None:
        """By default `y` is the baseline, and `x` the left end."""
        # The font has little more than ASCII.
        plain = " ".join(words.replace("\N{MICRO SIGN}", "u").split())
        self._pen.text((round(x), round(y)), plain, ink, self._fonts[size], anchor)

    def paragraph(self, left: int, top: int, words: str, letters: int) -> int:
        """In lines of at most so many `letters`. Gives the height at which it ends."""
        for line in textwrap.wrap(words, letters):
            self.text(left, top + 12, line)
            top += _LINE_HEIGHT
        return top

    def length(self, words: str) -> float:
        return float(self._fonts[13].getlength(words))

    def fill(self, box: Box, colour: int) -> None:
        self._sheet.paste(colour, (box.left, box.top, box.right, box.bottom))

    def paste(self, box: Box, colours: NDArray[np.uint8]) -> None:
        from PIL import Image

        self._sheet.paste(Image.fromarray(np.ascontiguousarray(colours)), (box.left, box.top))

    def line(self, points: list[tuple[float, float]], colour: int) -> None:
        self._pen.line(points, colour, width=2)

    def dot(self, x: float, y: float, colour: int) -> None:
        self._pen.ellipse((x - 3, y - 3, x + 3, y + 3), colour)

    def finished(self, height: int) -> Any:
        """The top `height` rows, as a Pillow image with its palette."""
        ramps = [
            np.interp(np.linspace(0, len(stops) - 1, length), range(len(stops)), channel)
            for (_, length), stops in _STOPS.items()
            for channel in zip(*stops, strict=True)
        ]
        palette = np.column_stack([np.concatenate(ramps[at::3]) for at in range(3)])
        sheet = self._sheet.crop((0, 0, self._sheet.width, height))
        sheet.putpalette(palette.round().astype(np.uint8).tobytes())
        return sheet
