"""The three files of a build."""

from pathlib import PurePath

from bpcc.checker.certificate import document
from bpcc.checker.certificate.layout import pack
from bpcc.checker.certificate.stored_system import write_system
from bpcc.design.blueprint import Built
from bpcc.firmware.c_source import c_sources
from bpcc.version import __version__


def design_files(design: Built) -> dict[str, str]:
    plant, sources = design.plant, c_sources(design)
    content = {
        "format": document.FORMAT,
        "bpcc": __version__,
        "name": plant.name,
        "spec": {
            "file": PurePath(plant.filename).name,
            "lines": plant.text.split("\n"),
            "overrides": [list(pair) for pair in plant.overrides],
            "reading": plant.reading,
        },
        "files": {name: document.text_digest(text) for name, text in sources.items()},
        "system": write_system(plant.system),
        **pack(design),
        "templates": design.shipped.templates if design.shipped else document.templates_digest(),
    }
    return {**sources, plant.name + document.SUFFIX: document.dump(content)}
