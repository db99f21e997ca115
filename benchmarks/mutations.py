"""What the audit makes of small faults in the emitted C.

python -m benchmarks.mutations [COUNT]

With a count, it tries a seeded sample of that many.
"""

import random
import sys
from collections import Counter

from benchmarks.markdown import print_header, print_row
from tests.support.mutants import FAULTS, fate, mutants
from tests.support.step_cases import step_cases


def main() -> None:
    fates, found = ["refused", "a free choice", "passes the self-test"], Counter[tuple[str, str]]()
    every = list(mutants(step_cases()))
    print(f"There are {len(every):,} mutants.")
    for mutant in random.Random(1).sample(every, int(sys.argv[1])) if sys.argv[1:] else every:
        found[mutant.kind, outcome := fate(mutant)] += 1
        if outcome not in fates[:2]:
            print(
                f"{outcome}: {mutant.case}, {mutant.function}: `{mutant.line}` to `{mutant.changed}`",
                flush=True,
            )
    print()
    print_header(["fault", *fates, "other"])
    for kind in FAULTS:
        other = sum(count for (of, outcome), count in found.items() if of == kind and outcome not in fates)
        print_row([kind, *(found[kind, outcome] for outcome in fates), other])


if __name__ == "__main__":
    main()
