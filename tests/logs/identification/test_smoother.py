import numpy as np
import pytest

from bpcc.logs.identification.smoother import Chain, smooth


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_the_dense_gaussian(seed):
    rng, count, size = np.random.default_rng(seed), 9, 3
    shapes = [(count, size, size), (count, size), (count, size, 1), (size, 2), (count, 2, size), (count, 2)]
    chain = Chain(*(rng.standard_normal(shape) for shape in shapes))
    mean, mixing, means, mixings = np.zeros(size), np.zeros((size, 2 + count)), [], []
    for k in range(count):
        mean, mixing = chain.moves[k] @ mean + chain.offsets[k], chain.moves[k] @ mixing
        mixing[:, :2] += chain.spread * (k == 0)
        mixing[:, 2 + k] = chain.pushes[k, :, 0]
        means.append(mean)
        mixings.append(mixing)
    seen = (chain.sensors @ mixings).reshape(2 * count, -1)
    surprise = (chain.targets - np.einsum("kij,kj->ki", chain.sensors, means)).ravel()
    covariance = seen @ seen.T + np.eye(2 * count)
    efforts = seen.T @ np.linalg.solve(covariance, surprise)

    found = smooth(chain, np.array([0.1, 1, 30]))
    assert found.efforts == pytest.approx(efforts, abs=1e-6)
    assert found.path == pytest.approx(means + np.array(mixings) @ efforts, abs=1e-5)
    assert found.log_volume == pytest.approx(np.linalg.slogdet(covariance)[1])
