"""The steps of the proof that laws add."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy

import bpcc
from bpcc.checker.audit.walls import audit_walls
from bpcc.checker.certificate.expressions import expression_of
from bpcc.checker.obligations import check_walls
from bpcc.estimators.ranges.proof.obligations import RangesProof
from bpcc.estimators.ranges.proof.widths import WidthProof
from bpcc.model.equations import Equations
from bpcc.model.symbolic.numerical import compiled
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.proof.exact.identities import are_same
from bpcc.proof.exact.margins import Cover, is_negative
from bpcc.proof.exact.ranges import Ranges, cell_of, ends_of
from bpcc.proof.exact.signs import as_bound
from bpcc.proof.exact.start import Start
from bpcc.proof.reader.refusal import CodeError
from bpcc.safe_sets.walls.proof.laws import Laws
from bpcc.safe_sets.walls.walls import Law
from tests.support.edits import edited
from tests.walls.conftest import EXAMPLES
from tests.walls.test_known_signals import SLIDE

HELD = """param g in [0.9, 1.1]
input u in [-1, 1]
x' = g*u + 0.1*x
measure x +- 0.001
measure g
limit |x| <= 1
limit |u + 0.5*x| <= 1.2
start x in [0, 0.6], u = 0
sample 10 ms
delay 2 samples
"""
X, Y, Z = sympy.symbols("x y z", real=True)
CELL = cell_of(dict.fromkeys((X, Y, Z), (-1, 1)))


@pytest.mark.parametrize(
    ("path", "change", "obligation"),
    [
        ("walls.laws.0.error", lambda error: error / 2, "laws"),
        ("walls.laws.0.error", lambda error: error * 20, "walls"),
        ("walls.laws.0.meaning", lambda law: 2 * law, "laws"),
        ("walls.laws.0.ends", lambda ends: (-1.0, 1.0), "walls"),
        ("walls.laws.0.ends", lambda ends: (-500.0, 500.0), "laws"),
        ("walls.laws", lambda laws: (), "walls"),
        ("walls.walls.0.inputs", lambda inputs: (), "walls"),
        ("tracking.readings.0.noise", lambda noise: 100 * noise, "laws"),
        ("tracking.quantities.2.rate.formula", lambda formula: formula.__class__("own"), "flow"),
    ],
)
def test_an_unsafe_law_fails(walled, path, change, obligation):
    design = edited(walled("traction"), f"pair.{path}", change)
    assert obligation in [each.name for each in check_walls(design.equations, design.pair) if not each.holds]


def test_a_wall_that_jumps_outside_the_spans_is_no_plain_bound():
    x = sympy.Symbol("x", real=True)
    inner = sympy.sqrt(x + 4) - 3
    assert as_bound(2 * x - 198, [x]) == (x, 1, 99)
    assert as_bound(x - 99 + 150 * (sympy.sqrt(inner**2) / inner - 1), [x]) is None


def test_a_wall_that_jumps_is_refused_though_its_derivative_cancels(walled):
    design = walled(SLIDE)
    inner = sympy.sqrt(design.equations.states[0] + 8) - sympy.Rational(29, 10)
    jump = replace(design.pair.walls.walls[0], meaning=sympy.sqrt(inner**2) / inner - 2, inputs=())
    design = edited(design, "pair.walls.walls", lambda walls: (*walls, jump))
    assert "tests" in [each.name for each in check_walls(design.equations, design.pair) if not each.holds]


def test_polynomials_within_polynomials_are_too_large_for_a_certificate():
    tree = "x"
    for _ in range(6):
        tree = ["polynomial", tree, ["points", *map(str, range(41)), *["1/3"] * 41]]
    with pytest.raises(ValueError, match="too large"):
        expression_of(tree, {"x": X})


@pytest.mark.parametrize("name", ["dc_drive", "bought_drive"])
def test_a_fast_limit_or_a_saturating_drive_gets_laws_and_its_range(walled, name):
    design = walled(name)
    run = bpcc.simulate(design, "hostile", params="corner", steps=1500)
    assert design.pair.walls.laws and min(design.search.hold, design.search.swing) >= 0.95
    assert run.keeps_guarantee and run.worst_share > 0.9


def test_a_fast_current_keeps_its_range_under_jitter(walled):
    design = walled((EXAMPLES / "machines/dc_drive.bpc").read_text() + "jitter 5%\n")
    assert design.pair.tracking.follows_jitter and design.search.hold >= 0.95
    for timing in ("hostile", "random"):
        run = bpcc.simulate(design, "hostile", params="corner", steps=1500, timing=timing)
        assert run.keeps_guarantee and run.worst_share > 0.85
    blurred = replace(design.pair, tracking=replace(design.pair.tracking, follows_jitter=False))
    assert "laws" in [each.name for each in check_walls(design.equations, blurred) if not each.holds]


@pytest.mark.thorough
def test_a_speed_limit_that_grows_with_the_distance_gets_laws(walled):
    design = walled(
        "param m = 10 +- 5%\ninput a in [-1, 1]\ninput b in [-1, 1]\nx'' = 3e-6*x + a/m\ny'' = b/m - 1e-6*y\n"
        "start x = 80, y = 80\nmeasure x +- 0.02\nmeasure y +- 0.02\n"
        "limit norm(x', y') <= 0.3 + 0.002*norm(x, y)\nsample 1 s"
    )
    assert design.pair.walls.laws and bpcc.simulate(design, "hostile", params="corner").keeps_guarantee


def test_a_margin_cannot_take_from_a_stated_start(walled):
    design = walled(SLIDE)
    with pytest.raises(ValueError, match="narrower than the spec's"):
        Start(design.equations, [((0,), Fraction(1, 10))])
    without = replace(design.pair, walls=replace(design.pair.walls, margins=()))
    assert not all(each.holds for each in check_walls(design.equations, without))


class Recorder:
    """The C, with the widths of its ranges after each call."""

    def __init__(self, guard):
        self._guard, self.widths = guard, []

    def __getattr__(self, name):
        return getattr(self._guard, name)

    def step(self, y, wanted):
        result, state = self._guard.step(y, wanted), self._guard.state()
        self.widths.append(state["high"] - state["low"])
        return result


def test_no_range_of_the_c_is_wider_than_its_bound(walled):
    """With a delay of one sample, what a call leaves is what its result lands on."""
    design = walled("traction")
    pair, equations = design.pair, design.equations
    proof = RangesProof(
        equations, pair.tracking, pair.schedule(design.plant), pair.ports.sensor_span, Start(equations)
    )
    bound = np.array(
        [float(each) for each in WidthProof(proof, [wall.meaning for wall in pair.walls.walls]).on_landing]
    )
    bpcc.simulate(
        design, "hostile", params="corner", steps=1500, filter=(recorder := Recorder(design.c_filter()))
    )
    shares = np.max(recorder.widths, axis=0) / bound
    assert (shares <= 1).all() and (shares > 0.3).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_bound_is_shown_with_a_margin_and_never_when_it_is_false(seed):
    rng = np.random.default_rng(seed)
    parts = [
        X,
        Y,
        Z,
        X * Y,
        Y * Z**2,
        sympy.sin(3 * X),
        abs(Y - Z),
        sympy.sign(X - Y) / 4,
        PositivePart(Z) ** 2,
        1 / (2 + X),
    ]

    def drawn():
        return sum(sympy.Rational(int(rng.integers(-9, 10)), 7) * parts[i] for i in rng.choice(len(parts), 4))

    expression, condition, x, y = drawn(), X * X + Y - sympy.Rational(1, 3), *rng.uniform(-1, 1, (2, 40_000))
    on = Z - X * Y if seed % 2 else None
    z = x * y if seed % 2 else rng.uniform(-1, 1, len(x))
    values, excess = compiled([expression + 0 * X, condition], [X, Y, Z])(x, y, z)
    most = sympy.Rational(f"{values[excess <= 0].max():.4f}")
    assert not is_negative(expression - most + sympy.Rational(1, 100), CELL, [condition], on)
    assert is_negative(expression - most - 1, CELL, [condition], on)


def test_a_margin_must_be_stated_and_tested_and_leave_a_start(walled):
    design = walled(SLIDE)
    with pytest.raises(ValueError, match="leaves no start"):
        Start(design.equations, [((0, 1), Fraction(2))])
    wider, files = edited(design.pair, "walls.margins", lambda _: (((0, 1), Fraction(1, 2)),)), design.files()
    assert "a margin is not tested" in [each.statement for each in check_walls(design.equations, wider)]
    with pytest.raises(CodeError, match="does not state its margins"):
        audit_walls(design.plant, wider, files["filter.h"], files["filter.c"])


def test_a_limit_on_what_an_input_holds_at_first_is_always_checked(walled):
    design, plant = walled(HELD), bpcc.read_plant(HELD.replace("u = 0", "u = 1"))
    pair = edited(design.pair, "tracking.held", lambda _: ((1.0, 1.0),))
    pair = edited(pair, "walls.limit_tests", lambda tests: tuple(replace(each, inputs=()) for each in tests))
    failed = [each.name for each in check_walls(Equations(plant, plant.realisation), pair) if not each.holds]
    assert failed == ["start"]


def test_a_square_of_an_exponential_is_the_one_that_sympy_makes_of_it():
    squared = sympy.Pow(sympy.exp(-5 / X), 2, evaluate=False)
    assert are_same(sympy.exp(-10 / X) + sympy.exp(-5 / X), squared + sympy.exp(-5 / X))
    assert not are_same(sympy.exp(-15 / X), squared)


def test_a_positive_part_is_the_square_of_its_root():
    root = sympy.sqrt(PositivePart(X))
    assert are_same((1 + root) * (Y + root), Y + root + Y * root + PositivePart(X))
    assert not are_same((1 + root) * (1 - root), 1 - X) and not are_same(root, PositivePart(X))


@pytest.mark.thorough
def test_a_tank_whose_area_grows_with_its_level_keeps_its_range(walled):
    design = walled(
        "param cv = 0.02 +- 10%\ninput q in [0, 0.05]\n(0.05 + 0.6*h^2)*h' = flow - cv*sqrt(h)\n"
        "flow' = (q - flow)/3\nmeasure h +- 0.005\nlimit h in [0.3, 1.8]\nstart h = 1, flow = 0.02\n"
        "sample 0.5 s\njitter 5%"
    )
    assert design.search.hold >= 0.8 and bpcc.simulate(design, "hostile", params="corner").keeps_guarantee


@pytest.mark.parametrize("seed", range(4))
def test_a_cover_holds_every_point_of_the_set_and_is_tighter_than_the_box(seed):
    rng = np.random.default_rng(seed)
    a, b = (sympy.Rational(int(each), 5) for each in rng.integers(1, 5, 2))
    where, expression = [abs(X - a * Y) - b / 4, X * X + Z - b], sympy.sqrt(2 + Z) * (X - a * Y) + Y * X / 9
    *excesses, values = compiled([*where, expression], [X, Y, Z])(*rng.uniform(-1, 1, (3, 100_000)))
    values, plain = values[np.max(excesses, axis=0) <= 0], Ranges(CELL)(expression)
    lows, highs = Cover(CELL, where).in_each(expression, plain)
    assert lows.min() <= values.min() and values.max() <= highs.max() < 0.6 * float(plain[1])


def test_a_rate_is_taken_as_affine_only_within_the_range_of_the_input():
    """The bracket is π/2 over that range, and -π/2 at 0."""
    text = "input u in [1, 5]\nx' = u - 4.5 + (atan(u - 0.5) + atan(1/(u - 0.5)))\nmeasure x +- 0.001\n"
    plant = bpcc.read_plant(text + "limit |x| <= 0.5\nsample 100 ms")
    equations = Equations(plant, plant.realisation)
    (x,), (u,) = equations.states, equations.inputs
    box = {x: ends_of((-0.5, 0.5)), u: ends_of((1, 5))}
    laws = Laws(equations, [Law(3 - 3 * x, None, (1.0, 5.0), 0.0101)], box, [], Fraction(1, 10))
    face = x + sympy.Rational(1, 5)
    assert not laws.keep_negative(u + 3 * x - sympy.Rational(16, 5), face)
    assert laws.keep_negative(u + 3 * x - sympy.Rational(17, 5), face)


@pytest.mark.parametrize(("error", "holds"), [(0.009, False), (0.02, True)])
def test_a_law_bends_only_as_its_own_input_makes_it(error, holds):
    """From x = 1 it strays from a straight line by 0.0094 in a period. Under any input that would be 0.05."""
    plant = bpcc.read_plant("input u in [-10, 10]\nx' = u - x\nmeasure x\nlimit |x| <= 1\nsample 100 ms")
    equations = Equations(plant, plant.realisation)
    (x,), (u,) = equations.states, equations.inputs
    box = {x: ends_of((-1, 1)), u: ends_of((-10, 10))}
    laws = Laws(equations, [Law(-x, None, (-10.0, 10.0), error)], box, [], Fraction(1, 10))
    assert laws.stay_within_errors([Fraction(0)]) == holds
