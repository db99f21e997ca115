"""The step's bound on B² for random spreads, beside the true largest value over their corners."""

import itertools

import numpy as np

from bpcc.design.batches import Batches, Prediction
from tests.support.edits import edited
from tests.support.synthetic import synthetic_design

ESTIMATE_SIZE, SPREAD_SIZE = 0.7, 0.2


def overestimates(order, directions, trials=50):
    """B by the step over B by the corners, less 1, with no error round the prediction."""
    design, random = synthetic_design(order, directions), np.random.default_rng([order, directions])
    design = edited(design, "constants.pairs.0.steady", lambda error: type(error)(0 * error.shape, 0.0))
    weights = design.constants.pairs[0].weights
    estimate, spread = random.normal(size=(trials, order)), random.normal(size=(trials, directions, order))
    estimate *= ESTIMATE_SIZE / np.linalg.norm(estimate, axis=1, keepdims=True)
    spread *= SPREAD_SIZE / np.sqrt(spread**2 @ weights).sum(axis=1)[:, None, None]
    offsets = np.array(list(itertools.product((1, -1), repeat=directions))) @ spread
    exact = (((estimate[:, None] + offsets) ** 2).sum(axis=-1) + offsets**2 @ (weights - 1)).max(axis=1)
    bound = Batches(design.constants, design.plant).least_bound(Prediction(estimate, spread, 0.0))
    return np.sqrt(bound / exact) - 1
