"""The .c and the .h of a design."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import jinja2

from bpcc.emission.c_text import comment_text, fold_long_lines, indexed, literal, weighted_sum
from bpcc.resources import c_templates, resource_folder
from bpcc.runtime.constants import BLEND_HALVINGS, MOST_EXACT_DIRECTIONS

if TYPE_CHECKING:
    from bpcc.blueprint import Blueprint


@lru_cache
def environment() -> jinja2.Environment:
    """For every template. HTML is escaped by file name; C comments need the `comment` filter."""
    made = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource_folder("templates")),
        autoescape=jinja2.select_autoescape(["html", "html.j2"], default_for_string=False),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    made.filters.update(comment=comment_text, plain=lambda value: f"{float(value):.9g}")
    return made


@lru_cache(maxsize=8)
def _compiled(template: str) -> jinja2.Template:
    return environment().from_string(template)


def c_context(design: Blueprint) -> dict[str, Any]:
    """What the C templates may use. Old certificates carry old templates, so names only get added."""
    plant, constants, precision = design.plant, design.constants, design.plant.precision
    suffix = "f" if precision == "float" else ""
    return {
        "design": design,
        "plant": plant,
        "name": plant.name,
        "NAME": plant.name.upper(),
        "real": f"{plant.name}_real",
        "precision": precision,
        "sqrt": f"sqrt{suffix}",
        "fabs": f"fabs{suffix}",
        "states": range(len(constants.weights)),
        "estimated": range(len(constants.filters.start)),
        "directions": range(design.directions),
        "corners": _corners(design.directions),
        "blend_halvings": BLEND_HALVINGS,
        "literal": partial(literal, precision=precision),
        "sum": partial(weighted_sum, precision=precision),
        "indexed": indexed,
        **vars(constants),
    }


def _corners(directions: int) -> list[tuple[int, ...]]:
    """One of each pair of opposite corners, or none when there are too many to visit."""
    if not 0 < directions <= MOST_EXACT_DIRECTIONS:
        return []
    return [(1, *signs) for signs in itertools.product((1, -1), repeat=directions - 1)]


def c_sources(design: Blueprint, templates: Mapping[str, str] | None = None) -> dict[str, str]:
    """The header and the source, by file name. `templates` maps "h" and "c" to template text."""
    context = c_context(design)
    return {
        f"{design.name}.{extension}": fold_long_lines(_compiled(template).render(context))
        for extension, template in (templates or c_templates()).items()
    }
