"""Projection and backprojection for PyTorch, with gradients. It needs the extra `torch`."""

import json
import math
from functools import lru_cache
from typing import Any

from ._geometry import PoseGeometry, PoseGeometry3D
from ._grid import Grid
from ._projector import Projector
from ._support._checks import instance

try:
    import torch
except ImportError as error:
    raise ImportError("dtvct.torch needs PyTorch: install dtvct with its extra, torch") from error

__all__ = ["backproject", "project"]

_VERSION = 1  # of a projector's description, which an exported program holds
_PROJECTORS_KEPT = 64


def project(projector: Projector, image: torch.Tensor) -> torch.Tensor:
    """`projector.forward` of each image in [..., y, x], or each volume in [..., z, y, x].

    It takes float32 or float64, and under autocast raises half precision to float32. It reads a
    contiguous CPU tensor where it lies; one on another device is copied there, and the result back.
    """
    return _apply(_described(projector), image, True)


def backproject(projector: Projector, sinogram: torch.Tensor) -> torch.Tensor:
    """`projector.adjoint` of each sinogram in [..., view, bin] or [..., view, row, bin].

    It is the transpose of `project`, and takes the same tensors.
    """
    return _apply(_described(projector), sinogram, False)


@torch.compiler.assume_constant_result
def _described(projector: Projector) -> str:
    """An operator takes no Python objects. With a text, a graph needs nothing outside itself."""
    instance("projector", projector, Projector)
    return _description(projector)


@lru_cache(maxsize=_PROJECTORS_KEPT)
def _description(projector: Projector) -> str:
    geometry = projector.geometry
    posed = {"poses": geometry.poses.tolist(), "angles_deg": geometry.angles_deg.tolist()}
    posed |= {"bins": geometry.bins, "parallel": bool(geometry.parallel)}
    if geometry.ndim == 3:
        posed["rows"] = geometry.shape[1]
    threads = projector.threads and int(projector.threads)
    return json.dumps([_VERSION, posed, vars(projector.grid), threads])


@lru_cache(maxsize=_PROJECTORS_KEPT)
def _projector(description: str) -> Projector:
    version, *fields = json.loads(description)
    if version > _VERSION:
        raise ValueError("this program was exported with a newer dtvct: upgrade to run it")
    posed, grid, threads = fields
    kind = PoseGeometry3D if "rows" in posed else PoseGeometry
    return Projector(kind(**posed), Grid(**grid), threads)


def _shapes(description: str, is_forward: bool) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Of one input and one output."""
    projector = _projector(description)
    image, sinogram = projector.grid.shape, projector.geometry.shape
    return (image, sinogram) if is_forward else (sinogram, image)


@torch.compiler.allow_in_graph  # Dynamo cannot trace a `jvp`; the later stages of `compile` can.
def _apply(description: str, values: torch.Tensor, is_forward: bool) -> torch.Tensor:
    name = "image" if is_forward else "sinogram"
    instance(name, values, torch.Tensor)
    is_half = values.dtype in (torch.float16, torch.bfloat16)
    if is_half and torch.is_autocast_enabled(values.device.type):
        values = values.float()
    if values.dtype not in (torch.float32, torch.float64):
        raise TypeError(f"{name} must be float32 or float64, not {values.dtype}")
    shape, _ = _shapes(description, is_forward)
    if tuple(values.shape[-len(shape) :]) != shape:
        raise ValueError(f"{name} must end in the axes {shape}, but has {tuple(values.shape)}")
    return _Projection.apply(description, values, is_forward)


@torch.library.custom_op("dtvct::projection", mutates_args=())
def _operator(description: str, values: torch.Tensor, is_forward: bool) -> torch.Tensor:
    projector = _projector(description)
    apply = projector.forward if is_forward else projector.adjoint
    given, made = _shapes(description, is_forward)
    batch = tuple(values.shape[: -len(given)])
    inputs = values.numpy(force=True).reshape(-1, *given)
    if len(inputs) == 1:
        outputs = torch.from_numpy(apply(inputs[0]).reshape(*batch, *made))
    else:
        outputs = torch.empty((*batch, *made), dtype=values.dtype, device="cpu")
        for at, output in enumerate(outputs.numpy().reshape(math.prod(batch), *made)):
            output[...] = apply(inputs[at])
    return outputs.to(values.device)


def _empty_output(description: str, values: torch.Tensor, is_forward: bool) -> torch.Tensor:
    given, made = _shapes(description, is_forward)
    return values.new_empty((*values.shape[: -len(given)], *made))


class _Projection(torch.autograd.Function):
    """Either direction. Each is the other's gradient, so derivatives of any order follow.

    An operator alone can have no rule for forward-mode derivatives.
    """

    @staticmethod
    def forward(description: str, values: torch.Tensor, is_forward: bool) -> torch.Tensor:
        return _operator(description, values, is_forward)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[str, torch.Tensor, bool], output: Any) -> None:
        ctx.description, _, ctx.is_forward = inputs

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[None, torch.Tensor, None]:
        return None, _Projection.apply(ctx.description, gradient, not ctx.is_forward), None

    @staticmethod
    def jvp(ctx: Any, _: None, tangent: torch.Tensor, __: None) -> torch.Tensor:
        return _Projection.apply(ctx.description, tangent, ctx.is_forward)

    @staticmethod
    def vmap(
        _: Any, axes: tuple[Any, ...], description: str, values: torch.Tensor, is_forward: bool
    ) -> tuple[torch.Tensor, int]:
        return _Projection.apply(description, values.movedim(axes[1], 0), is_forward), 0


# A traced graph holds the bare operator.
_operator.register_fake(_empty_output)
_operator.register_autograd(_Projection.backward, setup_context=_Projection.setup_context)
_operator.register_vmap(_Projection.vmap)
