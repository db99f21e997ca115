"""Numbers in C text, read exactly."""

import re
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.wholes import Whole

_WHOLE = re.compile(r"(0|[1-9]\d{0,4})(u?)")
_REAL = re.compile(r"(\d{1,30}\.\d{1,30}(?:e[-+]\d{1,3})?)(f?)")


@lru_cache(maxsize=2**15)
def read_literal(text: str, dtype: Any) -> Whole | float:
    if whole := _WHOLE.fullmatch(text):
        return Whole(int(whole[1]), bool(whole[2]))
    real, limits = _REAL.fullmatch(text), np.finfo(dtype)
    if not real or bool(real[2]) != (dtype is np.float32):
        raise CodeError(f"{text} is not a plain decimal of the spec's precision")
    exact = Fraction(real[1])
    if exact == 0:
        return 0.0
    insist(float(limits.tiny) <= exact <= float(limits.max), f"{text} is too small or too large")
    if dtype is np.float64:
        return float(exact)
    # Rounding by way of a double could land on the wrong neighbour.
    guess = np.float32(float(exact))
    near = [float(each) for each in (guess, np.nextafter(guess, 0), np.nextafter(guess, limits.max))]
    return min(near, key=lambda each: abs(Fraction(each) - exact))
