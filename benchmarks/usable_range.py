"""What each build's summary reports: its pairs, the usable range, and hand-back.

python -m benchmarks.usable_range [SPEC ...]
"""

from pathlib import Path

from benchmarks.markdown import print_header, print_row
from benchmarks.specs import chosen_specs, design_of
from bpcc.building.design import EllipsoidDesign, WallDesign
from bpcc.firmware.claims import hand_back_text
from bpcc.safe_sets.ellipsoids.search.task import Style


def main(specs: list[Path]) -> None:
    print_header(["plant", "pairs", "hold", "swing", "move", "corner", "hand-back"])
    for spec in specs:
        design = design_of(spec)
        found = design.search
        styles = ["law" if isinstance(design, WallDesign) and design.pair.walls.laws else "off"]
        if isinstance(design, EllipsoidDesign):
            styles = [style.name.lower() for style in map(Style.of, design.constants.pairs) if style]
        shares = (
            "" if s is None else f"{s:.3f}" for s in (found.hold, found.swing, found.move, found.corner)
        )
        print_row([spec.stem, ", ".join(styles), *shares, hand_back_text(design)])


if __name__ == "__main__":
    main(chosen_specs())
