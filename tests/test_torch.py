"""dtvct.torch, where PyTorch is installed."""

import numpy as np
import pytest

import dtvct

torch = pytest.importorskip("torch")

PLANE = dtvct.Projector(dtvct.FanBeam(dtvct.arc(60, 20), 7, 1.5, 30, 50), dtvct.Grid((4, 5)))
SPACE = dtvct.Projector(
    dtvct.ConeBeam(dtvct.arc(60, 30), 4, 1.5, 30, 50, rows=3), dtvct.Grid((2, 3, 4))
)


def directions():
    for projector in (PLANE, SPACE):
        yield dtvct.torch.project, projector, projector.grid.shape, projector.forward
        yield dtvct.torch.backproject, projector, projector.geometry.shape, projector.adjoint


each_direction = pytest.mark.parametrize(
    ("function", "projector", "shape", "twin"),
    list(directions()),
    ids=["project 2D", "backproject 2D", "project 3D", "backproject 3D"],
)


def random(shape, dtype=torch.float64):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


@each_direction
def test_gradients(function, projector, shape, twin):
    values = random((2, *shape)).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: function(projector, x), values, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(lambda x: function(projector, x) ** 2, values)


@each_direction
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("batch", [(), (1,), (0,), (2, 3)])
def test_batches_give_what_the_projector_gives(function, projector, shape, twin, dtype, batch):
    values = random((*batch, *shape), dtype)
    made = function(projector, values)
    assert (made.dtype, made.shape) == (dtype, (*batch, *twin(np.zeros(shape)).shape))
    for at in np.ndindex(batch):
        np.testing.assert_array_equal(made[at].numpy(), twin(values[at].numpy()))


@each_direction
def test_strided_tensors_and_vmap(function, projector, shape, twin):
    values = random((*shape, 3))
    mapped = torch.vmap(lambda x: function(projector, x), in_dims=-1)(values)
    assert torch.equal(mapped, function(projector, values.movedim(-1, 0).contiguous()))


def test_a_contiguous_tensor_is_read_where_it_lies(monkeypatch):
    places, forward = [], dtvct._core.Projector.forward

    def watching(core, image, threads):
        places.append(image.ctypes.data)
        return forward(core, image, threads)

    monkeypatch.setattr(dtvct._core.Projector, "forward", watching)
    images = random((2, 4, 5)).requires_grad_()
    dtvct.torch.project(PLANE, images)
    assert places == [image.data_ptr() for image in images]


def test_the_result_may_be_changed_in_place():
    image = random((4, 5)).requires_grad_()
    dtvct.torch.project(PLANE, image).mul_(2).sum().backward()
    np.testing.assert_allclose(image.grad, 2 * PLANE.adjoint(np.ones(PLANE.geometry.shape)))


@pytest.mark.parametrize(
    ("image", "error", "words"),
    [
        (torch.zeros(5, 4), ValueError, r"must end in the axes \(4, 5\)"),
        (torch.zeros(5), ValueError, "must end in the axes"),
        (torch.zeros(4, 5, dtype=torch.float16), TypeError, "float32 or float64"),
        (torch.full((4, 5), torch.nan), ValueError, "non-finite"),
        (np.zeros((4, 5)), TypeError, "Tensor"),
    ],
)
def test_bad_input_is_named(image, error, words):
    with pytest.raises(error, match=words):
        dtvct.torch.project(PLANE, image)


@each_direction
@pytest.mark.filterwarnings("ignore:Attempted to insert a get_attr")
def test_linearize_and_vectorised_jacobians(function, projector, shape, twin):
    def squared(values):
        return function(projector, values) ** 2

    values, direction = random((2, *shape))
    _, linear = torch.func.linearize(squared, values)
    slope = 2 * twin(values.numpy()) * twin(direction.numpy())
    np.testing.assert_allclose(linear(direction), slope, atol=1e-12)
    jacobian = torch.autograd.functional.jacobian
    for found in (
        jacobian(squared, values, vectorize=True),
        jacobian(squared, values, vectorize=True, strategy="forward-mode"),
        torch.func.jacrev(squared)(values),
        torch.func.jacfwd(squared)(values),
    ):
        torch.testing.assert_close(found, jacobian(squared, values))


def compiled(function, **options):
    return torch.compile(function, fullgraph=True, backend="aot_eager", **options)


def test_a_compiled_function_follows_its_projectors_and_batches():
    def loss(first, second, images):
        return dtvct.torch.backproject(second, dtvct.torch.project(first, images)).square().sum()

    turned = dtvct.Projector(PLANE.geometry, dtvct.Grid((4, 5), 1.3, rotation_deg=20))
    quick = compiled(loss)
    for first, second, batch in [(PLANE, turned, 2), (turned, PLANE, 3)]:
        images = random((batch, 4, 5)).requires_grad_()
        found, right = (each(first, second, images) for each in (quick, loss))
        torch.testing.assert_close(found, right)
        torch.testing.assert_close(*(torch.autograd.grad(each, images) for each in (found, right)))


def test_forward_derivatives_survive_compiling():
    def slope(image, direction):
        return torch.func.jvp(lambda x: dtvct.torch.project(PLANE, x), (image,), (direction,))[1]

    image, direction = random((2, 4, 5))
    np.testing.assert_allclose(compiled(slope)(image, direction), PLANE.forward(direction.numpy()))


@pytest.mark.parametrize("half", [torch.bfloat16, torch.float16])
def test_autocast_projects_in_single_precision(half):
    image, weights = random((4, 5), torch.float32), torch.eye(5, requires_grad=True)
    with torch.autocast("cpu", half):
        sinogram = dtvct.torch.project(PLANE, image @ weights)
    np.testing.assert_array_equal(sinogram.detach(), PLANE.forward(image.to(half).float().numpy()))
    sinogram.sum().backward()
    right = image.numpy().T @ PLANE.adjoint(np.ones(PLANE.geometry.shape))
    np.testing.assert_allclose(weights.grad, right, atol=0.02 * np.abs(right).max())


def test_the_operator_passes_pytorchs_own_checks():
    arguments = dtvct.torch._description(SPACE), random((2, 2, 3, 4)).requires_grad_(), True
    assert set(torch.library.opcheck(torch.ops.dtvct.projection, arguments).values()) == {"SUCCESS"}
