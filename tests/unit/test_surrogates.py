"""The Gaussian process, checked against plain linear algebra, and its kernels and warps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from bpbopt import Catalogue, Choice, Integers, Levels
from bpbopt.problem.codec import Codec
from bpbopt.search.parameters import TUNED, Parameters
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_kernel import ArdKernel, KernelParameters
from bpbopt.search.surrogates.ard_model import ArdModel
from bpbopt.search.surrogates.encoding import Encoding, encodings_of
from bpbopt.search.surrogates.feature_maps import feature_maps_of
from bpbopt.search.surrogates.gaussian_process import GaussianProcess
from bpbopt.search.surrogates.local_model import CentredKernel, KernelChoice
from bpbopt.spaces.layout import Layout

MIXED = {"a": Integers(1, 9, 3), "b": Choice(list("xyz"), 2), "c": Levels([1, 3, 10, 30])}
ITEMS = Catalogue({f"i{i}": {"u": i % 4, "v": i * i, "w": -i % 3} for i in range(9)}, size=2)


def sampled(space, count):
    layout = Layout(Codec(space).space)
    return layout, layout.space.uniform(np.random.default_rng(1).random((count, layout.space.n)))


def embedded(kind, count):
    layout, points = sampled(MIXED | {"b": ITEMS} if kind == "items" else MIXED, count)
    if kind in ("ARD", "items"):
        encoding = Encoding(layout, "log", most_levels=20)
        kernel = ArdKernel(encoding, False, TUNED)
        return kernel, kernel.embed(encoding(points))
    choice = KernelChoice(feature_maps_of(layout)[0][0], 1.0 if kind == "Matérn" else None, 0.1)
    kernel = CentredKernel(choice, points)
    return kernel, kernel.embed(points)


@pytest.mark.parametrize("room", [0, 10])
@pytest.mark.parametrize("kind", ["ARD", "items", "Matérn", "linear"])
def test_a_process_grown_point_by_point_predicts_as_a_plain_solve(kind, room):
    kernel, embedding = embedded(kind, 40)
    targets = np.sin(embedding[:, :2] * 9)
    process = GaussianProcess(kernel, embedding[:20], room)
    process.extend(embedding[20:21], kernel.noise)
    process.extend(embedding[21:30], kernel.noise)
    process.fit(targets[:30])
    full = kernel.covariance(embedding, embedding)
    known = full[:30, :30] + kernel.noise * np.eye(30)
    gain = np.linalg.solve(known, full[:30, 30:]).T
    means, covariance = process.predict_jointly(embedding[30:])
    assert means == pytest.approx(gain @ targets[:30], abs=1e-5)
    assert covariance == pytest.approx(full[30:, 30:] - gain @ full[:30, 30:], abs=1e-5)
    without_first = full[0, 1:30] @ np.linalg.solve(known[1:, 1:], targets[1:30])
    assert process.leave_one_out_means(targets[:30])[0] == pytest.approx(without_first, abs=1e-5)


@pytest.mark.parametrize("kind", ["ARD", "items"])
def test_the_kriging_believer_shrinks_the_variances_and_leaves_the_means(kind):
    kernel, embedding = embedded(kind, 30)
    process, whole = (GaussianProcess(kernel, embedding[:count]) for count in (15, 20))
    process.fit(np.sin(9 * embedding[:15, :1]))
    whole.fit(np.zeros((20, 1)))
    given = embedding, kernel.prior_variances(embedding)
    means = process.predict(*given)[0]
    process.believe(embedding[15:20], 1e-4)
    assert process.predict(*given)[0] == pytest.approx(means)
    variances, if_evaluated = (each.predict(*given)[1] for each in (process, whole))
    assert variances[15:20].max() < 2e-4
    assert variances == pytest.approx(if_evaluated, abs=kernel.noise)


@pytest.mark.parametrize("mixes", [False, True])
@pytest.mark.parametrize("space", [MIXED, MIXED | {"b": ITEMS}], ids=["choices", "catalogue"])
def test_the_gradient_of_the_posterior_is_right(space, mixes):
    layout, points = sampled(space, 25)
    encoding = Encoding(layout, "log", most_levels=20)
    kernel, features = ArdKernel(encoding, mixes, TUNED), encoding(points)
    targets = np.sin(points @ np.arange(12).reshape(6, 2) / 9)

    def loss(hyperparameters):
        kernel.set(hyperparameters)
        return kernel.negative_log_posterior(features, kernel.additive_products(features), targets)

    at = np.random.default_rng(1).normal(kernel.hyperparameters, 0.3)
    assert loss(at)[1] == pytest.approx(approx_fprime(at, lambda p: loss(p)[0], 1e-6), abs=2e-3)


@pytest.mark.parametrize("truth", [np.log, np.asarray])
def test_a_model_finds_the_variables_that_matter_and_the_spacing_of_the_levels(truth):
    levels = [1, 1.1, 1.2, 5, 6, 7, 30, 33, 50, 90, 95, 100]
    layout, points = sampled(Levels(levels, size=10), 250)
    scaled = truth(np.array(levels))[points] / truth(100)
    values = np.sin(5 * scaled[:, :1]) * scaled[:, 1:2]
    model = ArdModel(encodings_of(layout, most_levels=0), warps.unwarped, False, TUNED)
    model.fit(points[:50], values[:50], np.zeros(1), evaluations=50)
    assert np.corrcoef(model.predict(points[50:])[0][:, 0], values[50:, 0])[0, 1] > 0.98


@pytest.mark.parametrize("fits", [False, True])
def test_an_override_decides_whether_the_hyperparameters_are_fitted(fits):
    layout, points = sampled(MIXED, 20)
    parameters = Parameters(overrides=(KernelParameters(fits_hyperparameters=fits),))
    model = ArdModel(encodings_of(layout, most_levels=0), warps.unwarped, False, parameters)
    prior_medians = model.kernel.hyperparameters.copy()
    model.fit(points, np.sin(points[:, :1]), np.zeros(1), evaluations=20)
    assert np.array_equal(model.kernel.hyperparameters, prior_medians) != fits


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=4, max_size=12),
    st.sampled_from([warps.for_margins, warps.for_objective, warps.normal_scores]),
)
def test_a_warp_is_finite_and_never_turns_the_order_round(values, warp):
    process = GaussianProcess(*embedded("ARD", len(values) - 1))
    warped = warp(np.array(values)[:, None], process)[:, 0]
    assert np.isfinite(warped).all() and (np.diff(warped[np.argsort(values)]) >= -1e-12).all()
