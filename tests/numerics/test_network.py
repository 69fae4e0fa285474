"""The network's hand-written derivatives, against differences of a plain twin."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import expit

from nkbayes.numerics.network import Examples, Loss, backward, blank_network, forward, layer_gradients, rescaled, train


def plain(network, x):
    for layer in network[:-1]:
        x = x @ layer[:-1] + layer[-1]
        x = x * expit(x)
    return x @ network[-1][:-1] + network[-1][-1]


def plain_gradients(network, x, probes):
    changes = [plain(network, x + step) - plain(network, x - step) for step in 1e-4 * np.eye(x.shape[-1])]
    return (np.array(changes) * probes).sum(axis=-1).T / 2e-4


def random_network(rng):
    return [rng.normal(0, 0.6, shape) for shape in [(4, 5), (6, 5), (6, 2)]]


def test_one_point_has_the_twins_outputs_and_gradient():
    rng = np.random.default_rng(0)
    network, x, probe = tuple(layer.astype(np.float32) for layer in random_network(rng)), rng.normal(size=3), [1.0, -2]
    outputs, slopes = forward(network, x)
    assert_allclose(outputs, plain(network, x), rtol=1e-5)
    assert_allclose(backward(network, slopes, np.array(probe)), plain_gradients(network, x, probe), rtol=1e-4)


def test_the_training_gradient_is_that_of_the_loss_in_values_and_in_gradients():
    rng = np.random.default_rng(1)
    network, batch = random_network(rng), Examples(*(rng.normal(size=(7, width)) for width in (3, 2, 2, 3)))

    def loss(layers):
        errors = plain(layers, batch.inputs) - batch.outputs
        slope_errors = plain_gradients(layers, batch.inputs, batch.probes) - batch.gradients
        return ((errors**2).sum() + (slope_errors**2).sum()) / 2

    for k, gradient in enumerate(layer_gradients(network, batch, Loss(np.subtract))):
        direction = rng.normal(size=gradient.shape)
        ends = [loss([*network[:k], network[k] + step * direction, *network[k + 1 :]]) for step in (1e-5, -1e-5)]
        assert_allclose((gradient * direction).sum(), (ends[0] - ends[1]) / 2e-5, rtol=1e-5)


def test_gradients_teach_what_too_few_values_cannot():
    rng = np.random.default_rng(2)
    x, unseen = rng.uniform(-1, 1, (12, 3)), rng.uniform(-1, 1, (200, 3))

    def function(x):
        return x[:, :1] * x[:, 1:2] + x[:, 2:] ** 2

    def error(examples):
        network = train(blank_network((3, 16, 16, 1), rng), examples, Loss(np.subtract), 600, rng)
        return np.abs(plain(network, unseen) - function(unseen)).mean()

    taught = error(Examples(x, function(x), np.ones((12, 1)), x[:, [1, 0, 2]] * [1, 1, 2]))
    assert taught < 0.05 < 0.5 * error(Examples(x, function(x)))


def test_the_training_gradient_of_a_sum_of_squares():
    rng = np.random.default_rng(3)
    network, batch = random_network(rng), Examples(*(rng.normal(size=(7, width)) for width in (3, 1, 1, 3)))

    def loss(layers):
        def value(x):
            return plain(layers, x) @ [[1], [0]] - plain(layers, x) ** 2 @ [[0], [0.5]]

        slopes = (
            np.hstack([value(batch.inputs + step) - value(batch.inputs - step) for step in 1e-4 * np.eye(3)]) / 2e-4
        )
        return (
            ((value(batch.inputs) - batch.outputs) ** 2).sum() + ((batch.probes * slopes - batch.gradients) ** 2).sum()
        ) / 2

    for k, gradient in enumerate(layer_gradients(network, batch, Loss(np.subtract, squares=True))):
        direction = rng.normal(size=gradient.shape)
        ends = [loss([*network[:k], network[k] + step * direction, *network[k + 1 :]]) for step in (1e-5, -1e-5)]
        assert_allclose((gradient * direction).sum(), (ends[0] - ends[1]) / 2e-5, rtol=1e-5)


def test_a_rescaled_network_is_the_same_function_in_other_units():
    rng = np.random.default_rng(4)
    network, x = random_network(rng), rng.normal(size=(5, 3))
    into, before, out, after = (rng.normal(size=shape) for shape in [(3, 3), 3, (2, 2), 2])
    expected = plain(network, x @ into + before) @ out + after
    assert_allclose(plain(rescaled(network, into, before, out, after), x), expected, atol=1e-5)
