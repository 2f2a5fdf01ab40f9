"""Which attributes of a catalogue matter: those that help to predict items that were held out.

The items that were tried are split into folds, and a model that has seen no result of a fold's
items predicts them. It predicts them again with one attribute taken from other items (permutation
importance; Breiman, 2001). An attribute matters if the change that its true value makes to the
prediction is correlated with the error that is left without it. Folds of points would not do, since
any attribute can serve to recognise an item that the model has seen.
"""

import numpy as np
from scipy.special import ndtri, stdtr

from bpbopt.search.parameters import TUNED
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_model import ArdModel
from bpbopt.search.surrogates.encoding import encodings_of
from bpbopt.spaces.arrays import Floats, Indices, Points
from bpbopt.spaces.attributes import Attributes
from bpbopt.spaces.layout import Layout

#: Nothing is said of a catalogue's attributes until this number of its items have been tried.
FEWEST_ITEMS = 12
#: The number of folds into which the tried items are split.
_FOLDS = 5
#: Each held-out point is predicted with the attribute of this number of other items.
_PERMUTATIONS = 8
#: Attributes that are correlated beyond this value are judged together, as results cannot tell
#: which of them is the cause.
_INSEPARABLE = 0.9
#: The name of a group of correlated attributes lists at most this number of them.
_MOST_NAMED = 4
#: The test names an attribute that does not matter with about this probability, for each catalogue.
_SIGNIFICANCE = 0.025


def attribute_shares(
    layout: Layout, column: int, points: Points, values: Floats, rng: np.random.Generator
) -> dict[str, float]:
    """Return the attributes that matter for the variable in `column`, the most important first.

    Each has its share of the variation that all attributes cause in the predictions.
    """
    attributes = layout.catalogues[column]
    groups = _groups(attributes)
    items, owners = np.unique(points[:, column], return_inverse=True)
    folds = (rng.permutation(len(items)) % _FOLDS)[owners]
    scores = ndtri(warps.ranks(values))
    effects, agreements = np.zeros((2, len(groups), len(points)))
    encodings = encodings_of(layout, most_levels=0)
    for is_held in (folds == fold for fold in range(_FOLDS)):
        model = ArdModel(encodings, warps.unwarped, False, TUNED)
        known = scores[~is_held]
        model.fit(points[~is_held], known[:, None], np.zeros(1), len(points))
        held = points[is_held].repeat(_PERMUTATIONS, axis=0)
        own = attributes.coordinates[held[:, column]]
        donors = attributes.coordinates[rng.choice(items, len(held))]
        truth = (scores[is_held] - known.mean()) / (known.std() or 1.0)
        predicted = _predictions(model, held, column, own)[:, 0]
        for index, members in enumerate(groups.values()):
            mixed = own.copy()
            mixed[:, members] = donors[:, members]
            without = _predictions(model, held, column, mixed)
            effects[index, is_held] = ((without - predicted[:, None]) ** 2).mean(axis=1)
            mean = without.mean(axis=1)
            agreements[index, is_held] = (truth - mean) * (predicted - mean)
    # The results of one item are not independent of each other, so the t-test counts items.
    by_item = np.array([np.bincount(owners, row) for row in agreements]) / np.bincount(owners)
    errors = by_item.std(axis=1, ddof=1) / np.sqrt(len(items))
    chances = stdtr(len(items) - 1, -by_item.mean(axis=1) / np.maximum(errors, 1e-300))
    shares = effects.sum(axis=1) / max(effects.sum(), 1e-300)
    found = [
        (name, float(share))
        for name, share, chance in zip(groups, shares, chances, strict=True)
        if chance < _SIGNIFICANCE / len(groups)  # This is Bonferroni's correction.
    ]
    return dict(sorted(found, key=lambda pair: -pair[1]))


def _predictions(model: ArdModel, points: Points, column: int, coordinates: Floats) -> Floats:
    """Predict the points as if the items in `column` had other coordinates, a row for each item."""
    embedding = model.kernel.embed(model.encoding.with_coordinates(points, column, coordinates))
    means = model.kernel.covariance(embedding, model.process.embedding) @ model.process.weights()
    return means.reshape(-1, _PERMUTATIONS)


def _groups(attributes: Attributes) -> dict[str, Indices]:
    """Group the attributes that cannot be told apart. Return each group's coordinate columns."""
    names = np.array(attributes.names)
    is_left = attributes.correlations.diagonal() > 0
    groups = {}
    for first in attributes.distinct:
        if not is_left[first]:
            continue
        is_alike = attributes.correlations[first] > _INSEPARABLE
        is_member = is_left & np.isin(names, names[is_alike & is_left])
        is_left &= ~is_member
        listed = list(dict.fromkeys(names[is_member].tolist()))
        if len(listed) > _MOST_NAMED:
            listed[_MOST_NAMED - 1 :] = [f"{len(listed) - _MOST_NAMED + 1} like them"]
        groups[" or ".join(listed)] = np.flatnonzero(is_member[attributes.distinct])
    return groups
