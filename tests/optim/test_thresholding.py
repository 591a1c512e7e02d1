import pytest
import torch

from bgsep.optim.proximal import gram, shrink, svt


def svt_by_svd(z, threshold):
    u, sigma, vt = torch.linalg.svd(z.double(), full_matrices=False)
    return u * (sigma - threshold).clamp(min=0) @ vt


def video_like(rows, columns):
    """One huge singular value and many small ones: the hard case for a Gram matrix."""
    generator = torch.Generator().manual_seed(0)
    return torch.rand(rows, 1, generator=generator) + 0.02 * torch.randn(rows, columns, generator=generator)


@pytest.mark.parametrize("shape", [(40_000, 20), (513, 7), (5, 30), (1, 1)])
@pytest.mark.parametrize("share", [0, 1e-4, 0.007, 0.3, 2])
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 2e-5), (torch.float64, 1e-11)])
@pytest.mark.slow
def test_svt_equals_the_svds(shape, share, dtype, tolerance):
    z = video_like(*shape).to(dtype)
    threshold = share * torch.linalg.matrix_norm(z, 2).item()
    assert (svt(z, threshold) - svt_by_svd(z, threshold)).norm() <= tolerance * z.norm()


def test_svt_of_zeros_and_of_repeated_columns():
    assert not svt(torch.zeros(50, 4), 1.0).any()
    z = video_like(2000, 1).repeat(1, 6)
    torch.testing.assert_close(svt(z, 3.0), svt_by_svd(z, 3.0).float())


def test_gram_keeps_its_precision_over_many_rows():
    z = video_like(500_000, 4)
    torch.testing.assert_close(gram(z), z.double().T @ z.double(), rtol=1e-7, atol=0)


def test_shrink():
    assert shrink(torch.tensor([-3, -1, -0.5, 0, 1, 2.5]), 1).tolist() == [-2, 0, 0, 0, 0, 1.5]
