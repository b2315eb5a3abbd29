"""The networks' arithmetic, against NumPy, SciPy and finite differences."""

import numpy as np
import pytest
from scipy import ndimage, special

from nilmtk_lbm.evidence.descent import Descent, levelled
from nilmtk_lbm.evidence.network import backward, forward, layout
from nilmtk_lbm.evidence.product import product
from nilmtk_lbm.evidence.training import RARITY, Loss


def singles(random, *shape):
    return random.normal(size=shape).astype(np.float32)


@pytest.mark.parametrize(("rows", "depth", "columns"), [(1, 1, 16), (7, 33, 48), (50, 300, 32), (0, 5, 16)])
def test_products_match_numpy_whatever_the_strides(rows, depth, columns):
    random = np.random.default_rng(0)
    left, right = singles(random, rows, depth), singles(random, depth, columns)
    for stored in (left, np.asfortranarray(left)):
        np.testing.assert_allclose(product(stored, right), left.astype(float) @ right, atol=1e-4)


@pytest.mark.parametrize("shape", [(3, 15), (4, 16)])
def test_a_product_of_the_wrong_shapes_is_refused(shape):
    with pytest.raises(ValueError, match="shapes"):
        product(np.ones((2, 3), np.float32), np.ones(shape, np.float32))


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
    random, layers = np.random.default_rng(0), layout(5, (16, 32), 16)
    weights = [singles(random, layer.rows, layer.columns) / layer.rows**0.5 for layer in layers]
    return layers, weights, np.abs(singles(random, 2, 22, 5))


def test_the_forward_pass_is_the_network_described(small):
    layers, weights, inputs = small
    expected = [plainly(weights, series.astype(float)) for series in inputs]
    np.testing.assert_allclose(forward(layers, weights, inputs)[1][-1], expected, atol=1e-4)


def test_gradients_match_finite_differences(small):
    (layers, weights, inputs), random = small, np.random.default_rng(1)
    slope = singles(random, 2, 22, 16)
    gradients = backward(layers, weights, *forward(layers, weights, inputs), slope.copy())

    def loss(at, change):
        moved = [matrix + change * 1.0 if i == at else matrix for i, matrix in enumerate(weights)]
        return (slope * [plainly(moved, series.astype(float)) for series in inputs]).sum()

    for at, gradient in enumerate(gradients):
        change = 1e-8 * random.normal(size=gradient.shape)
        expected = (loss(at, change) - loss(at, -change)) / 2
        assert (gradient * change).sum() == pytest.approx(expected, rel=1e-3, abs=1e-12)


def test_the_slope_is_that_of_the_loss_described():
    random = np.random.default_rng(0)
    answer, kilowatts = singles(random, 2, 30, 16), np.maximum(singles(random, 2, 30, 3), 0)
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
    assert (loss.slope(answer, kilowatts) * change).sum() == pytest.approx(expected, rel=1e-4)


def test_levelling_keeps_the_singular_vectors_and_evens_their_values():
    matrix = singles(np.random.default_rng(0), 96, 32)
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    values = left.T @ levelled(matrix) @ right.T
    np.testing.assert_allclose(values, np.diag(np.diag(values)), atol=1e-3)
    np.testing.assert_allclose(np.diag(values), 1, atol=0.35)


def test_descent_fits_what_a_network_can_express(small):
    layers, weights, inputs = small
    wanted, descent = np.repeat(inputs[..., :1] - inputs[..., 1:2], 16, axis=2), Descent(weights, 200)
    for _ in range(200):
        gathered, outputs = forward(layers, weights, inputs)
        descent.step(backward(layers, weights, gathered, outputs, outputs[-1] - wanted))
    assert np.abs(outputs[-1] - wanted).mean() < 0.05 * np.abs(wanted).mean()
