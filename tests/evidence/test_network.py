"""The networks' arithmetic, against NumPy, SciPy and finite differences."""

import numpy as np
import pytest
from scipy import ndimage, special
from threadpoolctl import threadpool_info, threadpool_limits

from nilmtk_lbm.evidence.descent import Descent, orthogonalised
from nilmtk_lbm.evidence.loss import RARITY, Loss
from nilmtk_lbm.evidence.network import POOL, Network, Pass, layout
from nilmtk_lbm.support.blas import one_blas_thread


def gaussian(random, *shape):
    return random.normal(size=shape).astype(np.float32)


def plainly(weights, series):
    """A network of two levels, written out in double precision."""
    matrices = iter(weights)

    def dense(x):
        matrix = next(matrices)
        return np.maximum(x, 0) @ matrix[:-1] + matrix[-1]

    def convolved(x, reach=1):
        return x + dense(np.hstack([ndimage.shift(x, (by, 0), order=0) for by in (reach, 0, -reach)]))

    fine = convolved(dense(series))
    coarse = dense(np.hstack([fine[::2], fine[1::2]]))
    for reach in (1, 2, 4):
        coarse = convolved(coarse, reach)
    return dense(convolved(fine + dense(coarse).reshape(fine.shape)))


@pytest.fixture
def small():
    random, layers = np.random.default_rng(0), layout(5, (12, 20), 7)
    weights = [gaussian(random, layer.rows, layer.columns) / layer.rows**0.5 for layer in layers]
    return layers, weights, np.abs(gaussian(random, 2, 22, 5))


def test_the_forward_pass_is_the_network_described(small):
    layers, weights, inputs = small
    expected = [plainly(weights, series.astype(float)) for series in inputs]
    np.testing.assert_allclose(Pass(layers, weights, inputs).output, expected, atol=1e-4)


def test_a_day_is_read_alike_alone_and_in_a_batch(small):
    _, weights, inputs = small
    network = Network((12, 20), tuple(weights))
    together = network(inputs[:, :21], delay=2)
    assert together.shape == (2, 21, 7)
    np.testing.assert_array_equal(network(inputs[1:, :21], delay=2)[0], together[1])


def test_blas_keeps_to_one_thread_until_the_last_user_leaves():
    def fewest():  # SCS brings a BLAS that was built without threads
        libraries = [one for one in threadpool_info() if one.get("threading_layer") != "disabled"]
        return min(one["num_threads"] for one in libraries if one["user_api"] == "blas")

    with threadpool_limits(2, "blas"):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert fewest() == 1
        second.__exit__(None, None, None)
        assert fewest() == 2


def test_gradients_match_finite_differences(small):
    (layers, weights, inputs), random = small, np.random.default_rng(1)
    in_output = gaussian(random, 2, 22, 7)
    gradients = Pass(layers, weights, inputs).gradients(in_output.copy())

    def loss(at, change):
        moved = [matrix + change * 1.0 if i == at else matrix for i, matrix in enumerate(weights)]
        return (in_output * [plainly(moved, series.astype(float)) for series in inputs]).sum()

    for at, gradient in enumerate(gradients):
        change = 1e-8 * random.normal(size=gradient.shape)
        expected = (loss(at, change) - loss(at, -change)) / 2
        assert (gradient * change).sum() == pytest.approx(expected, rel=1e-3, abs=1e-12)


MEANS = np.array([[1, 1, 0, 1, 0], [0, 0, 1, 0, 1]]) / [[3], [2]]  # five days of two records


@pytest.fixture
def pooling():
    random, layers = np.random.default_rng(0), layout(3, (4, 5, 6), 2, (1, POOL, 2, POOL))
    weights = [random.normal(size=(layer.rows, layer.columns)) / layer.rows**0.5 for layer in layers]
    return layers, weights, random.normal(size=(5, 32, 3))


def test_gradients_through_a_record_s_mean_match_finite_differences(pooling):
    (layers, weights, inputs), random = pooling, np.random.default_rng(1)
    slope = random.normal(size=(5, 32, 2))
    for at, gradient in enumerate(Pass(layers, weights, inputs, MEANS).gradients(slope)):
        nudge = 1e-7 * random.normal(size=gradient.shape)
        up, down = (
            Pass(layers, (*weights[:at], weights[at] + step, *weights[at + 1 :]), inputs, MEANS).output
            for step in (nudge, -nudge)
        )
        assert ((up - down) * slope).sum() / 2 == pytest.approx((gradient * nudge).sum(), rel=1e-4)


def test_a_day_is_informed_by_its_own_record_and_no_other(pooling):
    layers, weights, inputs = pooling
    before = Pass(layers, weights, inputs, MEANS).output
    inputs[0] += 1
    moved = np.abs(Pass(layers, weights, inputs, MEANS).output - before).max(axis=(1, 2)) > 1e-12
    assert list(moved) == list(MEANS[0] > 0)


def test_the_gradient_is_that_of_the_loss_described():
    random = np.random.default_rng(0)
    answer, kilowatts = gaussian(random, 2, 30, 6), np.maximum(gaussian(random, 2, 30, 3), 0)
    kilowatts[0, :9, 1] = np.nan
    loss = Loss.of(kilowatts)
    truth = kilowatts / loss.unit

    def value(answer):
        odds, power, on = answer[..., :6:2], answer[..., 1:6:2], truth > 0
        each = np.logaddexp(0, odds) - on * odds + on * 2 * special.huber(0.5, power - truth)
        return (
            np.nansum((each + (special.expit(odds) * power - truth) ** 2) / loss.share**RARITY) / truth.size
        )

    change = 1e-7 * random.normal(size=answer.shape)
    expected = (value(answer + change) - value(answer - change)) / 2
    assert (loss.gradient(answer, kilowatts) * change).sum() == pytest.approx(expected, rel=1e-4)


def test_orthogonalising_keeps_the_singular_vectors_and_evens_their_values():
    matrix = gaussian(np.random.default_rng(0), 96, 32)
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    values = left.T @ orthogonalised(matrix[None])[0] @ right.T
    np.testing.assert_allclose(values, np.diag(np.diag(values)), atol=1e-3)
    np.testing.assert_allclose(np.diag(values), 1, atol=0.35)


def test_descent_fits_what_a_network_can_express(small):
    layers, weights, inputs = small
    wanted, descent = np.repeat(inputs[..., :1] - inputs[..., 1:2], 7, axis=2), Descent(weights, 200)
    for _ in range(200):
        run = Pass(layers, weights, inputs)
        descent.step(run.gradients(run.output - wanted))
    assert np.abs(run.output - wanted).mean() < 0.05 * np.abs(wanted).mean()
