"""The upper bound on B² that the C tests, in numpy. Arrays may have any leading axes."""

import itertools
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.runtime.centres import NO_CENTRE, affine, choose_centre, gap_at
from bpcc.runtime.constants import MOST_EXACT_DIRECTIONS, Pair


@dataclass(frozen=True)
class Prediction:
    estimate: Array
    spread: Array
    transient: Array


@dataclass(frozen=True)
class Placement:
    """A prediction in one pair's set about one centre."""

    offset: Array  # of the estimate from the centre
    centre: Array
    gap: Array
    local: Array  # the bound on B² without the gap
    total: Array


def corner_maximum(estimate: Array, spread: Array, weights: Array, radius: Array) -> Array:
    """The most that the spreads and an error of this radius add to B², over all 2^k corners."""
    offsets = np.array(list(itertools.product((1, -1), repeat=spread.shape[-2]))) @ spread
    across = np.sqrt(offsets**2 @ weights) + np.asarray(radius)[..., None]
    return (2 * (offsets @ estimate[..., None])[..., 0] + across**2).max(axis=-1)


def gram_bound(estimate: Array, spread: Array, weights: Array, radius: Array) -> Array:
    """At least `corner_maximum`, at a cost quadratic in k."""
    along = abs(spread @ estimate[..., None]).sum(axis=(-1, -2))
    return 2 * along + (np.sqrt(abs(spread * weights @ spread.mT).sum(axis=(-1, -2))) + radius) ** 2


def in_pair(pair: Pair, vectors: Array) -> Array:
    """Without any bias state, which the barrier does not see."""
    plant = vectors[..., : len(pair.weights)]
    return plant if pair.turn is None else plant @ pair.turn.T


def place(pair: Pair, prediction: Prediction, centre: Array | None = None) -> Placement:
    """With the fallback's state set to the estimate. Without a centre, one is chosen."""
    x, spread, centres = in_pair(pair, prediction.estimate), in_pair(pair, prediction.spread), pair.centres
    centre = choose_centre(centres, x) if centre is None else centre
    x, gap = x - affine(centres.state, centre), gap_at(centres, centre)
    along, radius = np.linalg.norm(x @ pair.steady.shape.T, axis=-1), pair.steady.radius
    if pair.transient:
        along = along + prediction.transient * np.linalg.norm(x @ pair.transient.shape.T, axis=-1)
        radius = radius + prediction.transient * pair.transient.radius
    worst = corner_maximum if spread.shape[-2] <= MOST_EXACT_DIRECTIONS else gram_bound
    local = (x * x).sum(axis=-1) + 2 * along + worst(x, spread, pair.weights, radius)
    total = np.where(gap <= centres.most_gap, (np.sqrt(local) + gap) ** 2, NO_CENTRE)
    return Placement(x, centre, gap, local, total)


def least_bound(pairs: tuple[Pair, ...], prediction: Prediction) -> Array:
    return np.min([place(pair, prediction).total for pair in pairs], axis=0)
