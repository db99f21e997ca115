"""Is this C the program that the proof is about?

A certificate carries the templates that it was built with. They are accepted if they are this
bpcc's own, or those of an earlier release, whose code the proof also covers. The checker fills
them from the certificate, and the result must be the files exactly. Comments count too: the
header's states the guarantee, and a doctored one could hide code.
"""

from collections.abc import Mapping
from dataclasses import replace

from bpcc.blueprint import Blueprint
from bpcc.certificate.document import content_digest
from bpcc.emission.c_source import c_sources
from bpcc.resources import c_templates

# Add the digest of each new version of templates/c. Remove one only if its code proves unsound.
RELEASED_TEMPLATES = frozenset(
    {
        "74ecbf6b571762fb0789bdf524b4b8069d9cba66b049976c7a9d6f8a72606e91",
        "2e6d07b984fd76cc03ac4520f1f4eeb71b1ace308d5b908be30ce95e28a5474c",
    }
)


def code_faults(design: Blueprint, templates: Mapping[str, str], files: Mapping[str, str]) -> list[str]:
    # A template is a program, so no unknown text may reach Jinja.
    released = "digest" not in templates and content_digest(templates) in RELEASED_TEMPLATES
    if not (released or templates == c_templates()):
        return ["the certificate was built from templates that this bpcc does not know"]
    return [
        f"{name} is not the code that the certificate gives"
        for name, expected in c_sources(replace(design, templates=templates)).items()
        if files[name] != expected
    ]
