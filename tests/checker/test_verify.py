import json
import random

import pytest

import bpcc
from bpcc.building.verdict import verify_files
from bpcc.checker.certificate import document
from bpcc.errors import VerificationError
from bpcc.version import READING
from tests.support.edits import edited

C, H, CERT = "buck.c", "buck.h", "buck.cert.json"


@pytest.fixture
def files(example):
    return example("buck").files()


def forged(files, change=lambda content: None):
    """As a careful forger would leave them: every digest agrees."""
    content = json.loads(files[CERT])
    change(content)
    content["files"] = {name: document.text_digest(files[name]) for name in (C, H)}
    return files | {CERT: document.dump(content)}


def refusal(files):
    with pytest.raises(VerificationError) as caught:
        verify_files("buck", files).require()
    return str(caught.value)


def replaced(files, name, old, new):
    assert old in files[name]
    return files | {name: files[name].replace(old, new, 1)}


def test_a_build_loads_as_it_was_written(example, tmp_path):
    example("buck").write(tmp_path)
    assert bpcc.load(tmp_path).files() == example("buck").files()


def test_line_ends_and_json_layout_do_not_matter(files):
    moved = {name: text.replace("\n", "\r\n") for name, text in files.items()}
    moved[CERT] = json.dumps(json.loads(files[CERT]), sort_keys=True)
    assert verify_files("buck", {name: text.replace("\r\n", "\n") for name, text in moved.items()}).holds


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        (C, "engage_squared = 0.", "engage_squared = 1."),
        (C, " <= engage_squared;", " >= engage_squared;"),
        (C, "return u;", "return u_wanted;"),
        (C, "#include <math.h>", "#include <math.h>\n#define sqrtf(x) 0"),
        (C, "#include <math.h>", "#include <math.h> /* */ + 1"),
        (C, "/* The prediction for the input u. */", "/* *\\\n/ int hidden; /* */"),
        (C, "/* The prediction for the input u. */", "/* *??/\n/ int hidden; /* */"),
        (C, "/* The prediction for the input u. */", "/* *\\\0\n/ int hidden; /* */"),
        (H, "8 <= v <= 16", "9 <= v <= 15"),
        (H, "#define BUCK_DELAY_SAMPLES 0u", ""),
        (H, "BUCK_LATE_MICROS 0ul", "BUCK_LATE_MICROS 5ul"),
        (H, "typedef float", "typedef int"),
    ],
)
def test_changed_code_is_refused_even_with_new_digests(files, name, old, new):
    changed = replaced(files, name, old, new)
    assert f"{name} was changed" in refusal(changed)
    assert "the C is refused" in refusal(forged(changed))


def test_c_that_is_written_otherwise_but_computes_the_same_verifies(files):
    changed = replaced(files, C, "/* The prediction for the input u. */", "")
    changed = changed | {C: changed[C].replace("coasting", "trial").replace("    ", "\t")}
    assert verify_files("buck", forged(changed)).holds


def test_a_constant_changed_in_both_places_fails_the_proof(example):
    indefinite = edited(example("buck"), "constants.pairs.0.weights", lambda w: 0 * w + 0.5)
    assert "not positive definite" in refusal(indefinite.files())
    assert "rounding" in refusal(edited(example("buck"), "constants.switching.engage", lambda _: 1.5).files())


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["format"], 4, "upgrade bpcc"),
        (["spec", "reading"], READING + 1, "upgrade bpcc"),
        (["safe_sets"], [], "list of pairs"),
        (["passes", "directions", "varying"], [[0.0, 1.0]], "directions.varying has the wrong size"),
        (["system", "timing", "jitter"], "1/1000", "differ in `timing`"),
        (["ports", "input_low"], 0.0, "wrong size"),
        (["safe_sets", 0, "steady", "radius"], 0.1, "not exact in float"),
        (["safe_sets", 0, "weights"], [2.0], "wrong size"),
        (["safe_sets", 0, "weights"], [1.0, 0.5], "the C is refused"),
        (["estimator", "observer", "channel_owners"], [0, 10**400], "damaged"),
        (["passes", "sampling", "halvings"], 10**6, "out of range"),
        (["estimator", "basis"], [[1.0, 1.0], [1.0, 1.0]], "NOT verified"),
        (["passes", "coordinates", "base"], "polar", "no such coordinates"),
        (["passes", "coordinates", "changes"], [["fast", 0]] * 3000, "no such coordinates"),
        (["passes", "coordinates", "changes"], [["fast", -1]], "no such coordinates"),
        (["passes", "coordinates", "changes"], [["slow", 0]], "no such coordinates"),
        (["spec", "lines"], ["plant y = ("], "cannot be read"),
        (["estimator"], {}, "is missing"),
    ],
)
def test_a_malformed_certificate_names_its_fault(files, path, value, message):
    def change(content):
        for key in path[:-1]:
            content = content[key]
        content[path[-1]] = value

    assert message in refusal(forged(files, change))


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:900],
        lambda _: "",
        lambda _: "[]",
        lambda text: text.replace('"hold": 0', '"hold": 1'),
    ],
)
def test_a_damaged_certificate_is_refused(files, damage):
    assert CERT in refusal(files | {CERT: damage(files[CERT])})


def test_junk_in_any_field_gets_a_clear_no(files):
    def places(value, path):
        children = (
            value.items()
            if isinstance(value, dict)
            else list(enumerate(value))[:1]
            if isinstance(value, list)
            else []
        )
        return [path, *(place for key, child in children for place in places(child, [*path, key]))]

    content, rng = json.loads(files[CERT]), random.Random(0)
    parts = "spec", "system", "passes", "ports", "estimator", "safe_sets", "switch"
    for path in (place for key in parts for place in places(content[key], [key])):
        junk = rng.choice(["text", True, {"a": 1}, [[[]], 1]])

        def change(content, path=path, junk=junk):
            for key in path[:-1]:
                content = content[key]
            content[path[-1]] = junk

        is_flag = (
            path[-1] in ("divided", "by_vertices", "with_loads", "blend", "may_widen", "reads_apart")
            and junk is True
        )
        if not is_flag and path not in (["spec", "file"], ["spec", "lines", 0]):
            assert refusal(forged(files, change)), path
