"""The header's macros for the timing, and for each place in the arrays of `step`."""

import re
import unicodedata
from collections.abc import Sequence

from bpcc.model.plant import Plant

_DERIVATIVES = {1: "_DOT", 2: "_DDOT"}


def index_macros(prefix: str, names: Sequence[str]) -> list[str]:
    """PREFIX_TILT_DOT for `tilt'`. An expression, or a name that another shares, gives PREFIX_2."""
    words = [_word(name) for name in names]
    return [
        f"{prefix}_{word if word and words.count(word) == 1 else index}" for index, word in enumerate(words)
    ]


def timing_macros(plant: Plant) -> dict[str, str]:
    """A discrete plant's equations allow for any lateness within the period."""
    whole, billionths = divmod(round(plant.period * 10**15), 10**9)
    late = max(whole - 1, 0) if plant.is_discrete else int(plant.timing.jitter * 10**6)
    values = {"PERIOD_MICROS": whole, "PERIOD_BILLIONTHS": billionths, "LATE_MICROS": late}
    macros = {name: f"{value}ul" for name, value in values.items()} | {
        "DELAY_SAMPLES": f"{plant.timing.held_back}u"
    }
    return {f"{plant.name.upper()}_{name}": value for name, value in macros.items()}


def places(plant: Plant, count: int) -> list[str]:
    """What follows the name of y or u to pick each entry: nothing, where they are single numbers."""
    return [""] if plant.is_single_loop else [f"[{index}]" for index in range(count)]


def _word(name: str) -> str | None:
    stem = name.rstrip("'")
    primes = len(name) - len(stem)
    plain = "".join(map(_spelt, unicodedata.normalize("NFKD", stem)))
    if not re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", plain):
        return None
    return plain.upper() + (_DERIVATIVES.get(primes, f"_D{primes}") if primes else "")


def _spelt(character: str) -> str:
    greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(character, ""))
    return "" if unicodedata.combining(character) else greek[1] if greek else character
