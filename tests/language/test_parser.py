from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpcc.language import syntax
from bpcc.language.diagnostics import SpecError
from bpcc.language.parser import parse

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def statements(text):
    return parse(text, "a.bpc").statements


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ("let a = m*s^2", "let a = m s²"),
        ("let a = m*s^2", "Let a = m·s**2;"),
        ("let a = 2*s - 0.5*k", "let a = 2s − .5×k"),
        ("let a = s*(s + 1)^2*(s + 2)", "let a = s(s+1)^2(s+2)"),
        ("let a = 0.001", "let a = 1E-3"),
        ("let a = b + c", "let a = (b  # first\n\n + c)"),
        ("let a = tf([1, -2, 3*k], [1, (a + b), 2])", "let a = tf([1 -2 3 * k], [1 (a + b)\n2])"),
        ("let a = tf([1, 2], [1, 0, 0])", "let a = tf([1;2],[1,0,0])"),
        ("param k = 10 +- 1", "param k=10±1"),
        ("param k = 10 +- 5%", "PARAM k = 10 +/- 5 %"),
        ("param k in [-2*pi, 5]", "param k ∈ [-2 pi, 5]"),
        ("param k in [0, 5]", "param\u00a0k\tin[0,5]"),
        ("param μ = 1", "param µ = 1"),
        ("x'' = -x'", "x″ = –x′"),
        ("x'' = -x'", "x” = -x’"),
        ("x''' = u", "x’’’ = u"),
        ("limit |x| <= 1", "Limit abs(x) ≤ 1"),
        ("limit |x| <= 1", "limit 1 >= |x|"),
        ("limit x in [-1, 2]", "limit -1 < x <= 2"),
        ("limit x in [-1, 2]", "limit 2 ≥ x ≥ -1"),
        ("sample 1 ms", "sample = 1ms"),
        ("sample 5 us", "sample 5 µs"),
        ("sample 1 kHz", "Sample 1khz"),
        ("delay 2 samples", "delay 2 Sample"),
        ("switch engage 0.9 release 0.8", "switch release = 0.8, engage = 0.9"),
        ("direction k: b = [1, 0], theta_y = -1", "direction k: θ_y = −1, b = [1 0]"),
        ("param a = 1\nparam b = 2", "\ufeffparam a = 1; param b = 2;\r\n"),
    ],
)
def test_typed_forms_give_the_same_statements(plain, typed):
    assert statements(typed) == statements(plain)


@pytest.mark.parametrize(
    ("text", "column", "ways"),
    [
        ("param a = 0,05", 11, ["0.05", "0, 05"]),
        ("param a = 1,000", 11, ["1.000", "1000"]),
        ("param a in [0,05]", 13, ["0.05"]),
        ("param a in [-0,5, 0,5]", 14, ["0.5"]),
        ("let a = tf([1], [0,5 1])", 18, ["0.5", "0, 5"]),
        ("let a = 1/2s", 9, ["1/(2*s)", "(1/2)*s"]),
        ("let a = 1/s(s+1)", 9, ["1/(s*(s+1))", "(1/s)*(s+1)"]),
        ("let a = tf([1 - 2], [1])", 15, ["[1, -2]", "[(1 - 2)]"]),
        ("let a = tf([1, 2 k], [1])", 16, ["2, k", "2*k"]),
        ("sample 10", 8, ["sample 10 ms", "sample 10 Hz"]),
    ],
)
def test_ambiguous_text_shows_the_ways_to_write_it(text, column, ways):
    with pytest.raises(SpecError, match=rf"^a\.bpc:1:{column}: .*ambiguous") as caught:
        statements(text)
    assert all(f"`{way}`" in caught.value.problems[0].fix for way in ways)


def test_keywords_serve_as_names():
    equation, disturbance, _ = statements(
        "limit' = start\ndisturbance slew in [-1, 1] slew slew\nparam in in [1, 2]"
    )
    assert (equation.name, equation.value.name) == ("limit", "start")
    assert (disturbance.name, disturbance.slew.name) == ("slew", "slew")


def test_spans_reach_past_comments():
    spec = parse("# title\n\nlet a = (1 +  # one\n  b′)\n", "a.bpc")
    term = spec.statements[0].value.terms[1]
    assert (term.span.line, term.span.column, term.span.text) == (4, 3, "b'")


def test_an_open_bracket_does_not_hide_later_slips():
    with pytest.raises(SpecError) as caught:
        statements("let a = (1 + 2\nsample 1 ms\nlimt x <= 1\nlet b = 2 $ 3")
    places = [(problem.span.line, problem.span.column) for problem in caught.value.problems]
    assert places == [(1, 9), (3, 1), (4, 11)]


def evaluate(node):
    match node:
        case syntax.Number():
            return node.value
        case syntax.Negation():
            return -evaluate(node.operand)
        case syntax.Sum():
            return sum(map(evaluate, node.terms))
        case syntax.Power():
            return evaluate(node.base) ** evaluate(node.exponent)
    result = Fraction(1)
    for factor, divides in zip(node.factors, node.divides, strict=True):
        result *= evaluate(factor) ** (-1 if divides else 1)
    return result


SUM, PRODUCT, SIGNED, ATOM = range(4)


@st.composite
def arithmetic(draw, depth=3):
    """Text with only the brackets that it needs, its value, and how tightly it binds."""

    def operand(tightness):
        text, value, binds = draw(arithmetic(depth - 1))
        return (text if binds >= tightness else f"({text})"), value

    def spelling(*choices):
        return draw(st.sampled_from(choices))

    operation = spelling(*"+-*/^~n") if depth else "n"
    if operation == "n":
        tenths = draw(st.integers(0, 99))
        return spelling(f"{tenths / 10}", f"{tenths}E-1", f".{tenths:02}e+1"), Fraction(tenths, 10), ATOM
    if operation == "~":
        text, value = operand(SIGNED)
        return spelling("-", "−") + text, -value, SIGNED
    if operation == "^":
        text, value = operand(ATOM)
        return text + spelling("^2", " ** 2", "²"), value**2, SIGNED
    binds = SUM if operation in "+-" else PRODUCT
    (left, a), (right, b) = operand(binds), operand(binds + 1)
    if binds == SUM:
        return f"{left} {operation} {right}", a + b if operation == "+" else a - b, SUM
    if operation == "/" and b:
        return left + spelling("/", " ÷ ") + right, a / b, PRODUCT
    return left + spelling(" * ", "·", "×") + right, a * b, PRODUCT


@seeded
@given(arithmetic())
def test_precedence_is_that_of_arithmetic(case):
    text, value, _ = case
    assert evaluate(statements(f"let a = {text}")[0].value) == value


@seeded
@given(st.lists(st.integers(-99, 99), min_size=1, max_size=6), st.sampled_from([" ", ",", ", ", ";", "\n"]))
def test_lists_keep_their_items(items, separator):
    (statement,) = statements(f"let a = tf([{separator.join(map(str, items))}], [1])")
    assert [evaluate(item) for item in statement.value.arguments[0].items] == items


@seeded
@given(st.sampled_from(["", "let a = ", "limit ", "param k "]), st.text("ax1.e+-*/^²'|<=,;:%()[] \n#±é\0"))
def test_any_text_parses_or_is_refused_at_a_place(opening, rest):
    text = opening + rest
    try:
        spans = [statement.span for statement in statements(text)]
    except SpecError as error:
        spans = [problem.span for problem in error.problems]
        assert str(error).startswith(f"a.bpc:{spans[0].line}:{spans[0].column}: ")
    assert all(0 <= span.start <= span.end <= len(text) for span in spans)
