"""The core's network against its twin in PyTorch."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from dtvct import _core

torch = pytest.importorskip("torch")
# By its path, since `python` on the module path would hide the installed package.
TRAINING = runpy.run_path(Path(__file__).parents[2] / "python/training/network.py")


@pytest.fixture(scope="module")
def twin():
    torch.manual_seed(0)
    network = TRAINING["UNet"]().double().requires_grad_(False)
    network.leave.weight *= 20  # so that the change is as large as the image
    return network


def parameters(twin):
    return {name: values.numpy() for name, values in twin.state_dict().items()}


def inputs(shape, dtype):
    rng = np.random.default_rng(shape)
    planes = rng.standard_normal((shape[0], TRAINING["PLANES"], *shape[1:])).astype(dtype)
    return planes, rng.standard_normal(TRAINING["NUMBERS"]).tolist()


@pytest.mark.parametrize("kernel_name", _core.kernels())
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-5), (np.float64, 1e-12)])
@pytest.mark.parametrize("shape", [(1, 16, 16), (2, 48, 80)])
def test_it_gives_what_pytorch_gives(twin, kernel_name, dtype, tolerance, shape):
    planes, numbers = inputs(shape, dtype)
    found = _core.Network(parameters(twin), dtype == np.float64, kernel_name).apply(
        planes, numbers, 1
    )
    told = torch.tensor([numbers] * len(planes), dtype=torch.float64)
    expected = torch.stack(twin(torch.tensor(planes).double(), told), 1).numpy()
    assert found.dtype == dtype
    assert np.std(expected[:, 0] - planes[:, 0]) > 0.2
    np.testing.assert_allclose(found, expected, atol=tolerance)


@pytest.mark.parametrize("threads", [2, 3, 7])
def test_threads_change_no_bit(twin, threads):
    network, (planes, numbers) = _core.Network(parameters(twin), False), inputs((3, 48, 32), "f4")
    np.testing.assert_array_equal(
        network.apply(planes, numbers, threads), network.apply(planes, numbers, 1)
    )


def test_wrong_shapes_are_refused(twin):
    given = parameters(twin)
    with pytest.raises(ValueError, match=r"up\.1\.weight is missing or has the wrong shape"):
        _core.Network(given | {"up.1.weight": given["up.0.weight"]}, False)
    network, (planes, numbers) = _core.Network(given, False), inputs((1, 16, 24), "f4")
    with pytest.raises(ValueError, match="multiples of the granule"):
        network.apply(planes, numbers, 1)
    with pytest.raises(ValueError, match="numbers"):
        network.apply(planes[..., :16].copy(), numbers[1:], 1)
