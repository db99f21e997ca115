"""The .c and the .h of a design."""

from functools import cache

import jinja2

from bpcc.design.blueprint import Built
from bpcc.firmware.context import c_context
from bpcc.firmware.folding import folded
from bpcc.resources import resource_folder
from bpcc.step.c_text import comment_text


@cache
def environment() -> jinja2.Environment:
    """HTML is escaped; C comments need `comment`."""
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


def c_sources(design: Built) -> dict[str, str]:
    """The header and the source, by file name."""
    if design.shipped:
        return dict(design.shipped.sources)
    program = design.program()
    context, load = c_context(design, program, program.public), environment().get_template
    header, source = (load(f"c/filter.{end}.j2").render(context) for end in "hc")
    opening, guard, code = source.partition(context["guard"])
    return {f"{design.name}.h": header, f"{design.name}.c": opening + guard + folded(code)}
