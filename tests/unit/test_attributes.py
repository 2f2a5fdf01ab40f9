"""How the search sees a catalogue's attributes: coordinates, neighbours, moves and predictions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import bpbopt
from bpbopt.problem.codec import Codec
from bpbopt.search.moves.kinds import Moves
from bpbopt.search.parameters import TUNED
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_model import ArdModel
from bpbopt.search.surrogates.encoding import encodings_of
from bpbopt.spaces.attributes import Attributes
from bpbopt.spaces.layout import Layout
from tests.support.generated_catalogues import catalogue_of, index_of


def attributes_of(values):
    return Attributes(tuple(map(str, range(values.shape[1]))), values)


def layout_of(space):
    return Layout(Codec(space).space)


@given(arrays(float, st.tuples(st.integers(3, 12), st.integers(1, 5))))
def test_any_numbers_give_finite_coordinates_and_other_items_as_neighbours(values):
    attributes = attributes_of(values)
    assert np.isfinite(attributes.coordinates).all()
    if len(attributes.distinct):
        assert attributes.coordinates.var(axis=0).sum() == pytest.approx(1, abs=1e-4)
        assert sorted(attributes.neighbours(0)) == list(range(1, len(values)))


def test_units_constants_and_copies_do_not_change_the_coordinates():
    values = np.random.default_rng(0).lognormal(size=(50, 3))
    padded = np.c_[values * [1000, 1, 0.01], np.ones(50), 25.4 * values[:, :2]]
    expected = attributes_of(values).coordinates
    assert attributes_of(padded).coordinates == pytest.approx(expected, abs=1e-5)


def test_a_property_that_many_columns_describe_weighs_as_much_as_one():
    rng = np.random.default_rng(0)
    size, other = rng.normal(size=(2, 500, 1))
    values = np.c_[other, size + rng.normal(0, 0.05, (500, 30))]
    assert attributes_of(values).coordinates[:, 0].var() == pytest.approx(0.5, abs=0.05)


def test_an_attribute_that_spans_decades_is_placed_by_its_logarithm():
    places = attributes_of(np.logspace(0, 6, 20)[:, None]).coordinates[:, 0]
    assert np.diff(places) == pytest.approx(np.diff(places).mean(), rel=1e-3)


def test_most_moves_go_to_similar_items_and_some_go_anywhere():
    sizes = np.random.default_rng(0).permutation(2000)
    layout = layout_of(catalogue_of(sizes[:, None]))
    rows = np.full((500, 1), sizes.tolist().index(1000), layout.space.dtype)
    Moves(layout, np.random.default_rng(0)).step(rows, np.ones(1))
    gaps = np.abs(sizes[rows[:, 0]] - 1000)
    assert gaps.min() > 0
    assert np.median(gaps) < 30
    assert gaps.max() > 500


def test_the_initial_design_visits_each_family_of_items():
    families = np.repeat([0, 1, 2, 3], [140, 20, 20, 20])
    space = catalogue_of(np.eye(4)[families] + np.random.default_rng(0).normal(0, 0.01, (200, 4)))
    counts = []
    for seed in range(10):
        items = bpbopt.Optimizer(space, max_evals=50, seed=seed).ask(4)
        counts.append(len({families[index_of(item)] for item in items}))
    assert np.mean(counts) > 3.6  # Four random items would visit 2 families on average.


def test_a_model_predicts_untried_items_and_an_effect_that_no_attribute_explains():
    rng = np.random.default_rng(0)
    values = rng.random((300, 3))
    values[1] = values[0]
    truth = np.sin(4 * values[:, 0]) + values[:, 1]
    truth[1] += 1
    layout = layout_of({"item": catalogue_of(values), "t": bpbopt.Integers(0, 10)})
    points = np.c_[rng.integers(0, 60, 80), rng.integers(0, 11, 80)]
    points[:6, 0] = [0, 0, 0, 1, 1, 1]
    model = ArdModel(encodings_of(layout, 0), warps.unwarped, False, TUNED)
    results = truth[points[:, 0]] + points[:, 1] / 10
    model.fit(points, results[:, None], np.zeros(1), len(points))
    predicted = model.predict(np.c_[np.arange(300), np.full(300, 5)])[0][:, 0] * results.std()
    assert np.corrcoef(predicted[60:], truth[60:])[0, 1] > 0.95
    assert predicted[1] - predicted[0] == pytest.approx(1, abs=0.2)


def test_results_of_unknown_items_do_not_break_a_model():
    layout = layout_of(catalogue_of(np.arange(30.0)[:, None]))
    places = np.r_[np.arange(0.0, 30, 2), [np.nan] * 2][:, None]
    model = ArdModel(encodings_of(layout, 0), warps.unwarped, False, TUNED)
    model.fit(places, np.nan_to_num(places, nan=12), np.zeros(1), len(places))
    assert (np.diff(model.predict(np.arange(1, 30, 4)[:, None])[0][:, 0]) > 0).all()


def test_distances_agree_and_keep_items_with_equal_attributes_apart():
    values = np.array([[1.0], [1.0], [2.0], [9.0]])
    layout = layout_of({"item": catalogue_of(values), "mode": bpbopt.Choice(list("abc"))})
    points = np.array([[0, 0], [1, 0], [2, 0], [3, 0], [3, 1]])
    distances = layout.distances(points, points[0])
    assert distances[0] == 0
    assert (np.diff(distances) > 0).all()
    assert layout.pairwise_distances(points)[0] == pytest.approx(distances)


@pytest.mark.parametrize("method", ["adaptive", "random"])
def test_all_of_a_few_allowed_items_among_many_are_found(method):
    prices = np.random.default_rng(0).permutation(60_000)
    space = {"item": catalogue_of(prices[:, None]), "mode": bpbopt.Choice(["a", "b"])}
    tried = []
    result = bpbopt.minimize(
        lambda x: tried.append(x["item"]["a0"]) or x["item"]["a0"],
        space,
        constraints=["item.a0 < 15"],
        method=method,
        max_evals=100,
        seed=0,
    )
    assert sorted(tried) == sorted([*range(15)] * 2)
    assert result.stop_reason == "exhausted"
