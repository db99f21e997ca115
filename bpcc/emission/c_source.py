"""The .c and the .h of a design."""

from functools import lru_cache

import jinja2

from bpcc.blueprint import Blueprint
from bpcc.emission import format1
from bpcc.emission.c_context import c_context
from bpcc.emission.c_text import comment_text, fold_long_lines
from bpcc.resources import c_templates, resource_folder


@lru_cache(maxsize=8)
def environment(templates: tuple[tuple[str, str], ...] = ()) -> jinja2.Environment:
    """For these names and texts, or for every template. HTML is escaped; C comments need `comment`."""
    made = jinja2.Environment(
        loader=jinja2.DictLoader(dict(templates))
        if templates
        else jinja2.FileSystemLoader(resource_folder("templates")),
        autoescape=jinja2.select_autoescape(["html", "html.j2"], default_for_string=False),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    made.filters.update(comment=comment_text, plain=lambda value: f"{float(value):.9g}")
    return made


def c_sources(design: Blueprint) -> dict[str, str]:
    """The header and the source, by file name."""
    templates = design.templates or c_templates()
    is_old = set(templates) == format1.TEMPLATE_NAMES
    context = format1.format1_context(design) if is_old else c_context(design)
    load = environment(tuple(templates.items())).get_template
    return {
        f"{design.name}.{ending}": fold_long_lines(
            load(ending if is_old else f"c/filter.{ending}.j2").render(context)
        )
        for ending in "hc"
    }
