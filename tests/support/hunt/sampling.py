"""Pick the options of each seed, so that every allowed pair of them occurs within each block of seeds."""

import itertools
import random
from functools import cache

from tests.support.hunt.features import EXCLUDED, FAVOURED, WEIGHTS, assemble

BLOCK, _ATTEMPTS, _FAVOUR = 300, 1000, 12


def pairs_of(features):
    return set(itertools.combinations(sorted(features.items()), 2))


def allowed_pairs():
    options = sorted((name, option) for name, weights in WEIGHTS.items() for option in weights)
    pairs = itertools.combinations(options, 2)
    return {pair for pair in pairs if pair[0][0] != pair[1][0] and frozenset(pair) not in EXCLUDED}


def _one_short(rules, chosen):
    """The options that would complete one of the rules."""
    taken = set(chosen.items())
    return {next(iter(left)) for rule in rules if len(left := rule - taken) == 1}


def _completed(given, rng):
    for _ in range(_ATTEMPTS):
        chosen = dict(given)
        for name in (name for name in WEIGHTS if name not in chosen):
            barred, favoured = _one_short(EXCLUDED, chosen), _one_short(FAVOURED, chosen)
            weights = {
                option: weight * _FAVOUR ** ((name, option) in favoured)
                for option, weight in WEIGHTS[name].items()
                if (name, option) not in barred
            }
            if not weights:
                break
            (chosen[name],) = rng.choices(list(weights), list(weights.values()))
        else:
            return chosen
    raise ValueError(f"no spec can have {given}: say so with `never`")


@cache
def _block(number):
    """Each seed takes one pair that is still missing, and the rest by their weights."""
    missing, found = allowed_pairs(), []
    for seed in range(number * BLOCK, (number + 1) * BLOCK):
        rng = random.Random(seed)
        found.append(_completed(rng.choice(sorted(missing)) if missing else (), rng))
        missing -= pairs_of(found[-1])
    return found


def draw(seed):
    return assemble(_block(seed // BLOCK)[seed % BLOCK], seed)
