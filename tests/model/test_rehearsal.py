import pytest

from bpcc.language.diagnostics import SpecError
from bpcc.model.curves import Curve
from bpcc.model.derive import derive

REST = "\ninput u in [-1, 1]\nmeasure x +- 0.01\nlimit |x| <= 0.5\nsample 10 ms\n"


def chain(step, count):
    lets = [f"let a{k + 1} = {step.format(a=f'a{k}')}" for k in range(count)]
    return "\n".join([f"x' = u - x - a{count}", "let a0 = x", *lets])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (chain("tanh({a}) + x", 9), ":8:.*nested too deeply"),
        (chain("{a}*x + {a}^2", 20), r":\d+:.*400 symbols"),
        ("x' = u - x" + "".join(f" + cos({k}*x)/999" for k in range(1, 70)), ":1:.*too many"),
        ("x' = u - x\n" + "".join(f"let b{k} = exp(x/{k})\n" for k in range(1, 70)), ":62:.*too many"),
    ],
    ids=["depth", "size", "terms", "lets"],
)
def test_a_spec_past_a_size_limit_is_refused_before_any_term_is_enclosed(monkeypatch, text, message):
    monkeypatch.setattr(Curve, "remainder", lambda *_: pytest.fail("a term was enclosed"))
    with pytest.raises(SpecError, match=message):
        derive(text + REST, "big.bpc")


def test_other_faults_are_still_shown_together():
    with pytest.raises(SpecError) as refusal:
        derive("x' = u - sin(x)\nlet a = log(x)\nlet b = 1/0" + REST, "faulty.bpc")
    assert "may be undefined" in str(refusal.value) and "division by zero" in str(refusal.value)
