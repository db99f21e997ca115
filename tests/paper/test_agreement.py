"""The product's sampled estimator against the paper's identifier."""

from dataclasses import replace

import numpy as np
import pytest

import bpcc
from bpcc.paper.identifier import Identifier


def relative_gaps(product, paper):
    """The worst gaps in x̄ and in the x̃_i, each as a share of its peak."""
    assert product.realisation.kind == "canonical"
    period, basis, plant = float(product.plant.period), product.witness.basis, paper.plant
    # The product corrects by L (y - c x̄) each period, and the paper by (b̄_y + b_z)(y - c x̄) each second.
    gain = basis @ product.constants.filters.gain[:, 0] / period - plant.output_column
    same_gain = replace(paper, identifier=Identifier(plant, gain), engage=np.inf)
    run = bpcc.paper.simulate(
        same_gain,
        lambda time, _: 0.4 * np.sin(2 * time) + 0.2 * np.sin(5 * time),
        4,
        delta=plant.vertices[1],
        disturbance=lambda time: plant.disturbance_bound * np.sin(3 * time),
        step=period,
    )
    observer = product.reference_filter()
    ours = []
    for y, u in zip(run.y, run.u, strict=True):
        ours.append(observer.now)
        observer.observe(y, u)
    theirs = list(map(same_gain.identifier.estimate, run.filtered_output, run.filtered_input))
    pairs = [
        ([product.witness.centre + basis @ each.estimate for each in ours], [each[0] for each in theirs]),
        ([each.spread @ basis.T for each in ours], [each[1] for each in theirs]),
    ]
    return np.array([abs(np.subtract(left, right)).max() / np.abs(right).max() for left, right in pairs])


@pytest.mark.thorough
def test_the_estimators_differ_by_the_order_of_the_period(spec, paper_design, name):
    fine = bpcc.compile(spec(name))
    coarse = bpcc.compile(spec(name), {"sample": "4 ms"}, previous=fine)
    fine_gaps, coarse_gaps = (relative_gaps(product, paper_design(name)) for product in (fine, coarse))
    print(f"{name}: gaps in the estimate and the spreads {fine_gaps} at 1 ms, {coarse_gaps} at 4 ms")
    assert (fine_gaps < 0.01).all()
    assert (coarse_gaps / fine_gaps > 2).all() and (coarse_gaps / fine_gaps < 8).all()
