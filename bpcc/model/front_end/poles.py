"""What the paths of a transfer function must be: strictly proper, and without hidden modes that last."""

import sympy

from bpcc.language.diagnostics import Refusal
from bpcc.model.front_end.scope import Scope
from bpcc.model.symbolic.algebra import Polynomial, Ratio, degree_in_s, powers_of_s
from bpcc.model.symbolic.forms import ONE, Signal
from bpcc.model.symbolic.param_space import ParamSpace


def improper(signal: Signal, path: Ratio) -> Refusal:
    if signal == ONE:
        return Refusal(
            "the plant is not strictly proper: it adds a constant to its output",
            "put the offset in `measure` and the limits",
        )
    degrees = f"numerator degree {degree_in_s(path.top)} and denominator degree {degree_in_s(path.bottom)}"
    fix = "add the lag of the actuator or the sensor, as in `/ (0.001*s + 1)`"
    if signal.kind == "disturbance":
        fix = f"if `{signal}` only corrupts the reading, add it in `measure`; otherwise give it a lag"
    return Refusal(f"the plant is not strictly proper: the path from `{signal}` has {degrees}", fix)


def check_cancellation(scope: Scope, hidden: Polynomial) -> None:
    space = scope.space
    for factor, _ in hidden.factor()[1]:
        *lower, leading = powers_of_s(factor)
        monic = [space.algebra.ratio(coefficient, leading) for coefficient in (leading, *reversed(lower))]
        if not _is_stable(space, _bilinear(scope, monic) if scope.spec.is_discrete else monic):
            s = sympy.Symbol("s")
            if scope.spec.is_discrete:
                s = (sympy.Symbol("z") - 1) / space.algebra.expression(scope.period())
            shown = sympy.Add(
                *(space.algebra.expression(c) * s**power for power, c in enumerate(reversed(monic)))
            )
            text = str(shown).replace("**", "^")[:60]
            raise Refusal(
                f"the factor `{text}` cancels between numerator and denominator, "
                "which hides a mode that may be unstable or marginal",
                "if the plant has that mode, write state equations; if not, remove the factor from both",
            )


def _bilinear(scope: Scope, monic: list[Ratio]) -> list[Ratio]:
    """With s = w / (1 - period w / 2), the roots with |z| < 1 are those with w in the left half-plane."""
    algebra, degree = scope.algebra, len(monic) - 1
    below = algebra.one - scope.period() * algebra.s / algebra.number(2)
    whole = sum((c * algebra.s ** (degree - k) * below**k for k, c in enumerate(monic)), algebra.zero)
    found = [algebra.ratio(c, whole.bottom) for c in reversed(powers_of_s(whole.top))]
    return (
        found if len(found) == len(monic) and scope.space.sign(found[0]) > 0 else [algebra.one, algebra.zero]
    )


def _is_stable(space: ParamSpace, monic: list[Ratio]) -> bool:
    """Routh's test, proved over all the params. The coefficients run from the highest power."""
    upper, lower = monic[::2], monic[1::2]
    while lower:
        if space.sign(lower[0]) <= 0:
            return False
        step = upper[0] / lower[0]
        padded = [*lower[1:], space.algebra.zero]
        upper, lower = lower, [above - step * below for above, below in zip(upper[1:], padded, strict=False)]
    return True
