"""A spec with matrices gives the system of the same spec written out."""

import re

import numpy as np
import pytest

import bpcc

COMMON = "param k = 2 +- 10%\ninput u in [-1, 1]\nsample 10 ms\n"
REST = "measure C*x +- 0.01\nlimit |C*x| <= 1\n"
PLAIN = COMMON + "x1' = x2\nx2' = -k*x1 - 3*x2 + u\nmeasure x1 +- 0.01\nlimit |x1| <= 1\n"
EQUATION = "x' = A*x + B*u\n"
MATLAB = "A = [0 1; -k -3];\nB = [0; 1];\nC = [1 0];\n"
SPELLINGS = {
    "matlab": MATLAB + EQUATION + REST,
    "the equation first": REST + EQUATION + MATLAB,
    "commas and comments": "% plant (SI\nA = [0,1;-k,-3]; % 1/s\nB = [0 1]'; C = [1, 0]; D = 0;\n"
    + EQUATION
    + REST,
    "a line a row": "A = [\n  0   1\n -k  -3\n]\nB = [0;\n 1;]\nC = [1 0]\n" + EQUATION + REST,
    "lists": "let A = [[0, 1], [-k, -3]]\nlet B = [[0], [1]]\nlet C = [[1, 0]]\n" + EQUATION + REST,
    "numpy prints": "A = [[ 0.  1.]\n [-k -3.]]\nB = [[0.]\n [1.]]\nC = [[1. 0.]]\n" + EQUATION + REST,
    "numpy code": "A = np.array([[0, 1],\n  [-k, -3],\n])\nB = array([[0], [1]])\nC = [1, 0]\n"
    "x' = A @ x + B @ u\n" + REST,
    "continued": "A = [0 ...\n 1; ...\n -k -3]\nB = ...\n [0; 1]\nC = [1 0]\n" + EQUATION + REST,
    "numpy's types": "A =\n[[0 1]\n [-k -3]]\nB = array([[0.],\n [1.]], dtype=float32)\n"
    "C = np.array([1, 0], dtype=np.float64)\n" + EQUATION + REST,
    "in place": "x' = [0 1; -k -3]*x + [0; 1]*u\nmeasure [1 0]*x +- 0.01\nlimit |x1| <= 1\n",
    "blocks": "top = [0 1]\nc = 3\nA = [top; -[k c]]\nB = [0; 1]\nC = [1 0]\n" + EQUATION + REST,
    "a mass matrix": MATLAB + "[1 0; 0 1]*x' - A*x = B*u\n" + REST,
    "named states": MATLAB + "x = [x1; x2]\n" + EQUATION + REST,
}


def meaning(text):
    plant = bpcc.read_plant(text)
    system = plant.system
    ranges = [(own.name, own.low, own.high) for own in (*plant.inputs, *plant.disturbances, *plant.limits)]
    parts = system.dynamics, system.measurement, system.signals, system.start
    return (
        system.states,
        [(y.name, y.noise) for y in plant.sensors],
        ranges,
        plant.is_discrete,
        *map(str, parts),
    )


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_each_spelling_is_the_plain_spec(text):
    assert meaning(COMMON + text) == meaning(PLAIN)


@pytest.mark.parametrize(
    "printed",
    [
        "A =\n\n   1.0e+03 *\n\n  -0.0010    0.0500\n  -0.0100   -2.0000\n",
        "A = [\n   1.0e+03 *\n\n  -0.0010    0.0500\n  -0.0100   -2.0000\n]",
        "A = [1.0e+03 *\n  -0.0010    0.0500\n  -0.0100   -2.0000]",
        "A =\n    -1    50\n   -10  -2000",
        "  A =\n        x1     x2\n   x1   -1     50\n   x2  -10  -2000",
    ],
)
def test_matlabs_display_keeps_its_common_factor(printed):
    rest = "\nB =\n  0\n  1\nC =\n  1  0\n" + COMMON + EQUATION + REST
    assert meaning(printed + rest) == meaning("A = [-1 50; -10 -2000]" + rest)


def test_vectors_have_a_range_a_noise_a_limit_and_a_start_for_each_entry():
    with_matrices = """
        A = [0.9 0.1; 0 0.8]
        B = [1 0; 0.5 2]
        C = [1 1; 0 2]
        D = 0
        input u in [-1, 1]
        disturbance w in [-0.01, 0.01]
        x[k+1] = A*x[k] + B*u[k] + w
        y = C*x + D*u
        measure y +- [0.01; 0.02]
        limit |x| <= [3; 4]
        limit norm(x) <= 4.5
        start x = [0.1; 0.2] +- 0.05
        failsafe u = 0.5
        sample 1 s
    """
    written_out = """
        input u1 in [-1, 1]; input u2 in [-1, 1]
        disturbance w1 in [-0.01, 0.01]; disturbance w2 in [-0.01, 0.01]
        x1[k+1] = 0.9*x1 + 0.1*x2 + u1 + w1
        x2[k+1] = 0.8*x2 + 0.5*u1 + 2*u2 + w2
        let y1 = x1 + x2; let y2 = 2*x2
        measure y1 +- 0.01; measure y2 +- 0.02
        limit |x1| <= 3; limit |x2| <= 4; limit norm(x1, x2) <= 4.5
        start x1 = 0.1 +- 0.05, x2 = 0.2 +- 0.05
        sample 1 s
    """
    assert str(meaning(with_matrices)) == str(meaning(written_out)).replace("norm(x1, x2)", "norm(x)")
    assert [u.failsafe for u in bpcc.read_plant(with_matrices).inputs] == [0.5, 0.5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-k -3]", "-k]", r":4:11: this row has 1 entries, and the first has 2"),
        ("[0 1; -k -3];", "\n Columns 1 through 2\n 0 1\n -2 -3", r":4:"),
        ("[0; 1]", "[0 1]", r":7:12: `B\*u` is one number, but `A\*x` is 2x1"),
        ("[0; 1]", "[0; 1; 2]", r":7:12: `B\*u` is 3x1"),
        ("[1 0]", "[1 0 0]", r":8:9: `C\*x` multiplies 1x3 by 2x1"),
        ("[0 1; -k -3]", "[0 1 0; -k -3 0]", r":7:6: .* is 2x1, but `x'` is 3x1"),
        ("-k -3]", "-m -3]", r":4:12: `m` is not declared"),
        ("-k -3]", "-k - 3]", r":4:.* ambiguous"),
        ("|C*x|", "|x(1)|", r":9:8: `x\(1\)` is ambiguous"),
        ("|C*x|", "|x[0]|", r":9:9: .*`x1`, `x2`"),
        ("|C*x|", "|A|", r":9:7: .* is 2x2"),
        ("B*u", "u/B", r":7:12: a matrix cannot be a divisor"),
        ("<= 1", "<= 1\nstart x = [0, 0.5]", r":10:11: `\[0, 0.5\]` is ambiguous"),
        ("B = [0; 1]", "B = 2*B", r"`B` depends on itself"),
        ("C = [1 0]", "C = [1 0]" + "*A" * 30, r":6:5: .* too long"),
    ],
)
def test_a_slip_is_located(old, new, message):
    with pytest.raises(bpcc.SpecError, match=re.compile(message, re.DOTALL)):
        bpcc.read_plant(COMMON + SPELLINGS["matlab"].replace(old, new))


def test_a_fit_writes_one_noise_for_the_entries_that_share_it(tmp_path):
    spec = (
        "param a in [0.5, 1.5]\ninput u in [-1, 1]\nx[k+1] = [0.5 0; 0.3 0.6]*x + [a; 0]*u\nmeasure x +- 1\n"
    )
    random, x, rows = np.random.default_rng(0), np.zeros(2), []
    for u in random.uniform(-1, 1, 200):
        rows.append([*(x + random.uniform(-1, 1, 2) * [0.01, 0.05]), u])
        x = np.array([[0.5, 0], [0.3, 0.6]]) @ x + [0.8 * u, 0]
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="x1,x2,u")
    fit = bpcc.fit(spec + "limit |x| <= 5\nsample 1 s\n", tmp_path / "log.csv")
    assert fit.best["a"] == pytest.approx(0.8, rel=0.01)
    assert [float(y.noise) for y in fit.plant.sensors] == pytest.approx([0.056] * 2, rel=0.1)
