"""The grammar's rules for statements, as syntax nodes."""

from collections.abc import Set
from fractions import Fraction
from typing import Any

from bpcc.capacity import MAX_ORDER
from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import Refusal, did_you_mean
from bpcc.language.expression_builder import ExpressionBuilder
from bpcc.language.spans import Span
from bpcc.language.syntax import Amount, Expression, Statement
from bpcc.language.tokens import Token

_DIRECTION_FIELDS = ("b", "theta_y", "theta_u")


class StatementBuilder(ExpressionBuilder):
    """Builds the one statement that covers `span`."""

    def __init__(self, span: Span, signals: Set[str]) -> None:
        super().__init__(signals)
        self._span = span

    def exact(self, value: Expression) -> Amount:
        _refuse_dashed_range(value)
        return _interval(value) if isinstance(value, syntax.Vector) else syntax.Exact(value.span, value)

    def tolerance(
        self, centre: Expression | None, sign: Token, radius: Expression, percent: Token | None
    ) -> Amount:
        span = (centre or sign).span.through((percent or radius).span)
        if centre is None and percent:
            raise Refusal("a percentage needs a value before it", f"write, say, `10 {span.excerpt}`", span)
        return syntax.Tolerance(span, centre or syntax.Number(sign.span, Fraction(0)), radius, bool(percent))

    def controller(self, name: Token) -> Statement:
        return syntax.Controller(self._span, _word(name))

    def param(self, name: Token, amount: Amount, varying: Token | None, slew: Expression | None) -> Statement:
        return syntax.Param(self._span, _word(name), amount, bool(varying or slew), slew)

    def levels(self, *parts: Any) -> syntax.Levels:
        return syntax.Levels(parts[0].span.through(parts[-1].span), parts[1:-1])

    def input(self, name: Token, amount: Amount | syntax.Levels, slew: Expression | None) -> Statement:
        return syntax.Input(self._span, _word(name), amount, slew)

    def disturbance(self, name: Token, amount: Amount, slew: Expression | None) -> Statement:
        return syntax.Disturbance(self._span, _word(name), amount, slew)

    def plant(self, name: Token, value: Expression) -> Statement:
        return syntax.Plant(self._span, _word(name), value)

    def equation(self, left: Expression, right: Expression) -> Statement:
        return syntax.Balance(self._span, left, right)

    def let(self, name: Token, value: Expression) -> Statement:
        return syntax.Let(self._span, _word(name), value)

    def field(self, name: Token, value: Expression) -> tuple[Token, Expression]:
        return name, value

    def direction(self, name: Token, *fields: tuple[Token, Expression]) -> Statement:
        usage = f"write `{vocabulary.USAGE['direction']}`"
        values: dict[str, Expression] = {}
        for key, value in fields:
            word = key.text.replace("θ", "theta").lower()
            if word not in _DIRECTION_FIELDS:
                raise Refusal(
                    f"a direction has no `{key.text}`", did_you_mean(word, _DIRECTION_FIELDS, usage), key.span
                )
            if word in values:
                raise Refusal(f"`{key.text}` is given twice", "remove one", key.span)
            values[word] = value
        b = values.get("b")
        if not isinstance(b, syntax.Vector) or len(values) < 2:
            raise Refusal("a direction needs a list `b`, and `theta_y` or `theta_u`", usage)
        return syntax.Direction(self._span, _word(name), b, values.get("theta_y"), values.get("theta_u"))

    def measure(
        self, signal: Expression, _sign: Token | None, noise: Expression | None, dropout: Expression | None
    ) -> Statement:
        return syntax.Measure(self._span, signal, noise, dropout)

    def limit(self, *parts: Any) -> Statement:
        sides, comparisons = parts[::2], parts[1::2]
        rising = {"<" in comparison.text or comparison.text == "≤" for comparison in comparisons}
        if len(sides) > 3 or len(rising) > 1:
            message = "a limit takes one comparison, or two that point the same way"
            raise Refusal(message, "write `limit a <= E <= b`, or two limits", comparisons[-1].span)
        return self._limit(sides if True in rising else sides[::-1])

    def limit_within(self, signal: Expression, ends: syntax.Vector) -> Statement:
        interval = _interval(ends)
        return self._limit((interval.low, signal, interval.high))

    def _limit(self, sides: tuple[Expression, ...]) -> Statement:
        """A magnitude that is bounded from above is two flat sides, and a norm within radii is round."""
        shaped = [_shaped(side, is_least=not place and len(sides) == 2) for place, side in enumerate(sides)]
        return syntax.Limit(self._span, tuple(shaped))

    def initial(self, target: Expression, amount: Amount) -> syntax.Initial:
        return syntax.Initial(target.span.through(amount.span), target, amount)

    def initial_state(self, *values: syntax.Initial) -> Statement:
        return syntax.Start(self._span, values)

    def failsafe(self, *fields: tuple[Token, Expression]) -> Statement:
        values = (syntax.SafeValue(name.span.through(v.span), _word(name), v) for name, v in fields)
        return syntax.Failsafe(self._span, tuple(values))

    def usual_failsafe(self, word: Token) -> Statement:
        if word.text.lower() not in vocabulary.FAILSAFE_WORDS:
            fix = f"write `failsafe {word.text} = 0`, `failsafe {word.text} = hold` or `failsafe none`"
            raise Refusal(f"`{word.text}` is given no failsafe value", fix, word.span)
        return syntax.Failsafe(self._span, (), word.text.lower())

    def sample(self, value: Expression, unit: Token | None) -> Statement:
        written = value.span.excerpt
        ways = f"write `sample {written} ms`, `sample {written} s` or `sample {written} Hz`"
        if unit is None:
            raise Refusal(f"`sample {written}` is ambiguous without a unit", ways, value.span)
        word = unit.text.lower()
        if word in vocabulary.PERIOD_UNITS:
            return syntax.Sample(self._span, value, vocabulary.PERIOD_UNITS[word], is_rate=False)
        if word in vocabulary.RATE_UNITS:
            return syntax.Sample(self._span, value, vocabulary.RATE_UNITS[word], is_rate=True)
        raise Refusal(f"`{unit.text}` is not one of the units s, ms, us, µs, Hz and kHz", ways, unit.span)

    def delay(self, value: Expression, unit: Token | None, sign: Token | None, *tolerance: Any) -> Statement:
        radius, percent, last_unit = tolerance
        amount = self.tolerance(value, sign, radius, percent) if sign else self.exact(value)
        if not (unit := unit or last_unit):
            fix = (
                f"write `delay {value.span.excerpt} ms`, `delay {value.span.excerpt} s` or `delay N samples`"
            )
            raise Refusal("a delay is ambiguous without a unit", fix, value.span)
        if sign and not (percent or last_unit):
            fix = f"write `+- {radius.span.excerpt} {unit.text}` or `+- {radius.span.excerpt}%`"
            raise Refusal("this tolerance is ambiguous without a unit", fix, radius.span)
        return syntax.Delay(
            self._span, amount, (_seconds(unit), _seconds(unit if percent else last_unit or unit))
        )

    def jitter(self, value: Expression, percent: Token | None, unit: Token | None) -> Statement:
        if bool(percent) == bool(unit):
            written = value.span.excerpt
            fix = f"write `jitter {written} us`, or `jitter {written}%` for a share of the period"
            raise Refusal("jitter needs one unit", fix, value.span)
        seconds = _seconds(unit) if unit else None
        return syntax.Jitter(self._span, value, seconds or Fraction(1, 100 if percent else 1), not seconds)

    def residual(self, value: Expression) -> Statement:
        return syntax.Residual(self._span, value)

    def option(self, word: Token, value: Expression | None = None) -> tuple[Token, Expression | None]:
        return word, value

    def switch(self, *options: tuple[Token, Expression | None]) -> Statement:
        values: dict[str, Expression | None] = {}
        for word, value in options:
            if word.text.lower() in values:
                raise Refusal(f"`{word.text}` is given twice", "remove one", word.span)
            values[word.text.lower()] = value
        if {"blend", "hysteresis"} <= values.keys():
            raise Refusal("a switch is either `blend` or `hysteresis`", "remove one")
        return syntax.Switch(self._span, "blend" in values, values.get("engage"), values.get("release"))

    def precision(self, word: Token) -> Statement:
        choices = ("float", "double")
        if word.text.lower() not in choices:
            fix = did_you_mean(word.text, choices, f"write `{vocabulary.USAGE['precision']}`")
            raise Refusal(f"`{word.text}` is not a precision", fix, word.span)
        return syntax.Precision(self._span, word.text.lower() == "double")


def _shaped(side: Expression, is_least: bool) -> Expression:
    if isinstance(side, syntax.Magnitude):
        side = syntax.Call(side.span, "abs", (side.operand,))
    if not (isinstance(side, syntax.Call) and side.function in ("abs", "norm")):
        return side
    if len(side.arguments) > MAX_ORDER:
        raise Refusal(f"too many parts in one `norm`: the limit is {MAX_ORDER}", "split the limit", side.span)
    if len(side.arguments) == 1:
        return syntax.Magnitude(side.span, side.arguments[0]) if is_least else side
    return syntax.Norm(side.span, side.arguments) if side.function == "norm" else side


def _word(token: Token) -> syntax.Word:
    return syntax.Word(token.span, token.text)


def _seconds(unit: Token) -> Fraction | None:
    """None for samples."""
    word = unit.text.lower()
    if word not in (*vocabulary.PERIOD_UNITS, *vocabulary.DELAY_UNITS):
        fix = "give a time, such as `500 us`, or a count, such as `2 samples`"
        raise Refusal(f"`{unit.text}` is not one of the units s, ms, us, µs, min and samples", fix, unit.span)
    return vocabulary.PERIOD_UNITS.get(word)


def _refuse_dashed_range(value: Expression) -> None:
    """Data sheets write a range as 9-11."""
    match value:
        case syntax.Sum(terms=(syntax.Number() as low, syntax.Negation(operand=syntax.Number() as high))):
            text, ends = value.span.source.text, f"{low.span.excerpt}, {high.span.excerpt}"
            bare = value.span.start == low.span.start and "+" not in text[low.span.end : high.span.start]
            if bare and low.value < high.value:
                fix = f"write `[{ends}]` for a range, or `({value.span.excerpt})` for a difference"
                raise Refusal(f"`{value.span.excerpt}` is ambiguous", fix, value.span)


def _interval(ends: syntax.Vector) -> syntax.Interval:
    if len(ends.items) != 2:
        raise Refusal(
            f"a range has two ends, and this has {len(ends.items)}", "write `[low, high]`", ends.span
        )
    return syntax.Interval(ends.span, *ends.items)
