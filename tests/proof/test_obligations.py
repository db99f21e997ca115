"""Each obligation can fail, and fails alone when only its own premise is broken."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from bpcc.balls import high_precision, in_balls
from bpcc.checker.obligations import check
from bpcc.model.derive import derive
from bpcc.model.passes.coordinates import realise
from bpcc.model.uncertainty.directions import checked_directions
from bpcc.model.uncertainty.enclosure import enclose
from bpcc.proof.sampling.envelope import Frame
from bpcc.proof.sampling.period import analyse_period
from bpcc.proof.sampling.remainders import bound_remainders
from bpcc.proof.sampling.sampled import sample
from tests.support.counts import counts_before_edits
from tests.support.edits import edited


def failures(design):
    counts = counts_before_edits(design)
    obligations = check(design.plant, design.realisation, design.constants, design.witness, counts)
    return [o.name for o in obligations if not o.holds]


def times(factor):
    return lambda value: value * factor


def respecified(design, old, new):
    assert old in design.plant.text
    plant = derive(design.plant.text.replace(old, new), design.plant.filename, reading=design.plant.reading)
    return replace(
        design, plant=plant, realisation=realise(plant, design.realisation.kind, design.realisation.changes)
    )


def test_every_obligation_holds_on_every_example(each_example):
    names = {o.name.split()[0] for o in each_example.obligations if o.holds}
    assert names >= {
        "enclosure",
        "start",
        "invariance",
        "limit",
        "input",
        "estimator",
        "rounding",
        "monitor",
        "files",
    }
    assert all(o.holds for o in each_example.obligations)


@pytest.mark.parametrize(
    ("name", "path", "change", "obligation"),
    [
        ("buck", "constants.switching.start", times(0), "start state"),
        ("buck", "witness.pairs.0.invariance.channels", times(0.01), "invariance"),
        ("buck", "witness.pairs.0.invariance.sources", times(0.01), "invariance"),
        ("buck", "witness.pairs.0.invariance.decay", lambda decay: decay - 0.01, "invariance"),
        ("buck", "constants.ports.input_low", lambda low: low - 1e-3, "input range"),
        ("buck", "constants.ports.input_high", times(0.46), "input range"),
        ("buck", "constants.pairs.0.steady.radius", times(0.99), "estimator error"),
        ("buck", "constants.pairs.0.steady.shape", times(0.99), "estimator error"),
        ("elastic_servo", "constants.pairs.0.transient.radius", times(0.99), "estimator error"),
        ("elastic_servo", "constants.pairs.0.transient.shape", times(0.99), "estimator error"),
        ("elastic_servo", "constants.transient.decay", times(0.999), "estimator error"),
        ("elastic_servo", "constants.transient.start", times(0), "estimator error"),
        ("elastic_servo", "constants.transient.floor", times(0), "estimator error"),
        ("elastic_servo", "constants.transient.mismatch_floor", times(0.99), "estimator error"),
        ("elastic_servo", "constants.transient.mismatch_feedback", times(0.99), "estimator error"),
        ("buck", "constants.switching.engage", lambda _: 1.0, "rounding"),
        ("mass_spring", "constants.switching.release", lambda _: 1.0, "rounding"),
        ("buck", "constants.pairs.0.decay", times(0.999), "rounding"),
        ("buck", "constants.pairs.0.floor", times(0.9), "rounding"),
        ("buck", "constants.switching.report_gain", lambda _: 1.0, "rounding"),
        ("buck", "witness.error.estimate_sizes", times(0.5), "rounding"),
        ("buck", "witness.error.spread_sizes", times(0.5), "rounding"),
        ("buck", "constants.innovation", times(0.99), "monitor"),
        ("buck", "constants.drift.floor", times(0.99), "monitor"),
        ("buck", "constants.ports.sensor_span", times(5e-4), "monitor"),
        ("elastic_servo", "constants.transient.innovation", times(0.99), "monitor"),
        ("buck", "witness.pairs.0.hand_back.band", times(1000), "hand-back"),
        ("buck", "witness.pairs.0.hand_back.matrix", times(10), "hand-back"),
        ("mass_spring", "constants.switching.release", times(0.01), "hand-back"),
        ("quad_tank", "constants.ports.input_low", lambda low: low - [0, 1e-3], "input range"),
        ("quad_tank", "constants.ports.input_high", times([1, 1e-4]), "input range"),
        ("quad_tank", "constants.innovation", times([1, 0.99]), "monitor"),
        ("quad_tank", "constants.ports.sensor_span", times([1, 5e-4]), "monitor"),
        ("quad_tank", "constants.drift.floor", times([1, 0.99]), "monitor"),
        ("discrete_cart", "witness.pairs.0.invariance.channels", times(0.01), "invariance"),
        ("discrete_cart", "constants.pairs.0.steady.radius", times(0.99), "estimator error"),
        ("flywheel", "witness.funnel", times(0.9), "funnel"),
    ],
)
def test_one_broken_premise_fails_one_obligation(example, name, path, change, obligation):
    assert failures(edited(example(name), path, change)) == [obligation]


@pytest.mark.parametrize(
    ("name", "old", "new", "obligation"),
    [
        ("mass_spring", "10 +- 1", "10 +- 1.01", "enclosure"),
        ("mass_spring", "|x| <= 2", "|x| <= 1.99", "limit x"),
        ("mass_spring", "|x'| <= 2", "|x'| <= 1.99", "limit x'"),
        ("mass_spring", "residual 0.5", "residual 0.2", "invariance"),
        ("buck", "[-6, 8]", "[-6, 7.9]", "limit i"),
        ("motor_drive", "<= 240", "<= 239", "limit norm(id, iq)"),
        ("quad_tank", "|y2| <= 1.5", "|y2| <= 1.49", "limit y2"),
        ("discrete_cart", "<= 0.25", "<= 0.249", "limit tilt"),
        ("buck", "sample", "switch blend engage 0.9\nsample", "thresholds"),
        ("buck", "sample", "switch blend release 0.99\nsample", "thresholds"),
    ],
)
def test_a_stricter_spec_fails_its_own_obligation(example, name, old, new, obligation):
    assert failures(respecified(example(name), old, new)) == [obligation]


def test_a_limit_that_holds_only_at_the_samples_fails(example):
    design = example("buck")
    at_samples = design.limit_use()[1].reached_high
    assert at_samples < 8 - 5e-4
    limits = (design.plant.limits[0], replace(design.plant.limits[1], high=Fraction(at_samples + 1e-4)))
    assert failures(edited(design, "plant.limits", lambda _: limits)) == ["limit i"]


def test_a_start_outside_the_safe_set_fails(example):
    design = respecified(example("mass_spring"), "residual", "start x = 1.9, x' = 1.9\nresidual")
    assert "start state" in failures(design)


def test_a_looser_hold_before_the_first_command_fails(example):
    assert "start state" in failures(respecified(example("motor_drive"), "ud = 0,", "ud = 0 +- 1,"))


def test_a_disturbance_without_its_slew_fails(example):
    assert {"invariance", "estimator error"} <= set(
        failures(respecified(example("mass_spring"), " slew 1\n", "\n"))
    )


def test_a_wrong_filter_constant_counts_as_error(example):
    design = edited(example("buck"), "constants.filters.step", lambda step: step + np.eye(2) * 1e-4)
    assert "estimator error" in failures(design)


def test_a_witness_cannot_hide_the_input_in_the_sensor():
    plant = derive(
        "param b = 1 +- 50%\ninput u in [-3, 3]\nx' = b*u - x\nmeasure x\nlimit |x| <= 1\nsample 10 ms", "lag"
    )
    honest = checked_directions(plant)
    # This claims that b also adds ±0.1 u to the reading, so the nominal model must take it off again.
    doctored = replace(honest, columns=honest.columns + np.array([[0], [0.2]]))
    frame = in_balls(Frame(np.zeros(1), np.zeros(1), np.eye(1)))
    with high_precision():
        period = analyse_period(enclose(plant, plant.realisation, doctored), 0)
        assert (
            sample(period, frame, bound_remainders(period, frame), np.zeros((0, 3))).source_sizes[0] > 0.299
        )


def test_a_limit_that_holds_only_at_the_nominal_params_fails(example):
    design = example("flywheel")
    speed, current = design.plant.limits
    nominal = Fraction(design.limit_use()[1].reached_high * 1.1)
    tighter = edited(design, "plant.limits", lambda _: (speed, replace(current, high=nominal)))
    assert failures(tighter) == [f"limit {current.name}"]
