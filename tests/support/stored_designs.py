"""What the search found for the specs of the tests, so that only tests of the search need run it.

Each is a certificate, which is proved again with today's C when it is used. `make designs` records them.
"""

import gzip
import hashlib
import json
from pathlib import Path

from bpcc.checker.certificate.document import SUFFIX
from bpcc.checker.certificate.verify import read_design
from bpcc.checker.certificate.writer import design_files

FOLDER = Path(__file__).parents[1] / "designs"


def key_of(plant):
    digest = hashlib.sha256(json.dumps([plant.text, plant.overrides]).encode()).hexdigest()
    return f"{plant.name}-{digest[:12]}"


def recalled(plant, kind=""):
    path = FOLDER / f"{kind}{key_of(plant)}.json.gz"
    if not path.exists():
        return None
    content = json.loads(gzip.decompress(path.read_bytes()))
    content["spec"]["file"] = plant.filename
    return read_design(content, path.name)


def record(plant, design, kind=""):
    FOLDER.mkdir(exist_ok=True)
    certificate = design_files(design)[design.name + SUFFIX].encode()
    (FOLDER / f"{kind}{key_of(plant)}.json.gz").write_bytes(gzip.compress(certificate, mtime=0))
