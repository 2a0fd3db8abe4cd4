"""The pilot's network in PyTorch. cpp/network runs the same layers, and finds them by name."""

from itertools import pairwise

from torch import Tensor, nn
from torch.nn import functional

PLANES, NUMBERS, HIDDEN = 3, 6, 32
WIDTHS = (24, 48, 72, 96)  # Channels at a half, a quarter, an eighth and a sixteenth of the size.
BOTTOM_BLOCKS = 3


class Block(nn.Module):
    """A residual block, whose first biases depend on the scan."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.second = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.biases = nn.Linear(HIDDEN, width)
        self.first.weight.data *= 2
        self.second.weight.data *= 0.3
        self.biases.weight.data *= 0.3

    def forward(self, x: Tensor, scan: Tensor) -> Tensor:
        hidden = self.first(x).add_(self.biases(scan)[..., None, None]).relu_()
        return self.second(hidden).add_(x)


class UNet(nn.Module):
    """From [slice, PLANES, y, x] and [slice, NUMBERS] to a better image and its likely error."""

    def __init__(self) -> None:
        super().__init__()
        self.describe = nn.Linear(NUMBERS, HIDDEN)
        self.enter = nn.Conv2d(PLANES, WIDTHS[0], 4, stride=2, padding=1, bias=False)
        self.falling = nn.ModuleList(Block(width) for width in WIDTHS[:-1])
        self.down = nn.ModuleList(nn.Conv2d(a, b, 2, 2, bias=False) for a, b in pairwise(WIDTHS))
        self.bottom = nn.ModuleList(Block(WIDTHS[-1]) for _ in range(BOTTOM_BLOCKS))
        self.up = nn.ModuleList(nn.Conv2d(b, 4 * a, 1, bias=False) for a, b in pairwise(WIDTHS))
        self.rising = nn.ModuleList(Block(width) for width in WIDTHS[:-1])
        self.leave = nn.Conv2d(WIDTHS[0], 4 * 2, 3, padding=1, bias=False)
        self.enter.weight.data *= 2
        self.leave.weight.data *= 0.05
        for layer in self.down:
            layer.weight.data *= 1.7

    def forward(self, planes: Tensor, numbers: Tensor) -> tuple[Tensor, Tensor]:
        scan, x, skipped = self.describe(numbers).relu(), self.enter(planes), []
        for block, down in zip(self.falling, self.down, strict=True):
            skipped.append(x := block(x, scan))
            x = down(x)
        for block in self.bottom:
            x = block(x, scan)
        for block, up in zip(self.rising[::-1], self.up[::-1], strict=True):
            x = block(_unfolded(up(x)) + skipped.pop(), scan)
        change, spread = _unfolded(self.leave(x)).unbind(1)
        return planes[:, 0] + change / 2, functional.softplus(spread - 2.5)


def _unfolded(x: Tensor) -> Tensor:
    """Twice as fine: each quarter of the channels becomes one pixel of a 2 x 2 block."""
    slices, channels, height, width = x.shape
    blocks = x.permute(0, 2, 3, 1).reshape(slices, height, width, 2, channels // 2)
    return blocks.transpose(2, 3).reshape(slices, 2 * height, 2 * width, -1).permute(0, 3, 1, 2)
