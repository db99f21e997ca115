import base64
import os
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import pytest
from click.testing import CliRunner

import bpcc
from bpcc.building.text.design import advice
from bpcc.cli import cli
from bpcc.simulation.report.footprint import state_bytes
from bpcc.simulation.report.page import report_html
from bpcc.simulation.report.range_budget import open_end

MARKUP = '</pre><script>document.title = "taken"</script><img src=x onerror=f()> {{ 6*7 }} &amp;'
# Only its speed is limited, and nothing in it is uncertain.
SPEC = f"""# {MARKUP}
controller cart
input u in [-5, 5]
x'' = u - x' - 0.2*x
measure x +- 1e-4
limit |x'| <= 1
sample 20 ms
"""


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.elements if attribute in attributes]


@cache
def cart_html():
    design = bpcc.compile(SPEC)
    limits = tuple(replace(limit, name="<u>speed</u>") for limit in design.plant.limits)
    return report_html(replace(design, plant=replace(design.plant, limits=limits)))


def test_text_from_the_spec_stays_text():
    page = Page(cart_html())
    assert MARKUP in page.text
    assert "<u>speed</u>" in page.text
    assert not {"script", "u"} & {tag for tag, _ in page.elements}
    assert not page.values("onerror")


def test_the_page_needs_nothing_outside_itself():
    page = Page(cart_html())
    assert len(page.values("src")) == 5
    for source in page.values("src"):
        assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert set(page.values("href")) <= {"data:,", *(f"#{name}" for name in page.values("id"))}
    assert "url(" not in page.text
    assert "@import" not in page.text


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_a_browser_shows_the_markup_and_does_not_run_it(tmp_path):
    (tmp_path / "page.html").write_text(cart_html(), "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}", (tmp_path / "page.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    assert "<title>cart: safety filter review</title>" in dom
    assert MARKUP in Page(dom).text


def report(*arguments):
    return CliRunner().invoke(cli, ["report", *arguments], catch_exceptions=False)


def test_the_command_writes_all_that_a_review_needs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design = example("heater")
    design.write("build")
    assert report("build").stdout == "Wrote heater.report.html.\n"
    text = Page(Path("heater.report.html").read_text("utf-8")).text
    assert all(obligation.statement in text for obligation in design.obligations)
    for part in (
        "d/dt h1",
        "usable at rest",
        "error radius",
        "The compiled C ran",
        "room stays within [20, 22]",
    ):
        assert part in text
    assert f"{design.c_filter().state_bytes} bytes" in text


def test_without_a_compiler_the_reference_runs_and_the_page_says_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", "no-such-compiler")
    Path("lag.bpc").write_text("input u in [-3, 3]\nx' = u - x\nmeasure x\nlimit |x| <= 1\nsample 50 ms\n")
    result = report("lag.bpc", "-o", "page.html", "--set", "precision=double")
    assert "reference filter" in result.stdout
    text = Page(Path("page.html").read_text("utf-8")).text
    assert "numpy reference filter and not the C" in text
    assert "precision set to double" in text
    assert "The compiled C" not in text


def test_the_spec_is_never_overwritten(tmp_path):
    spec = tmp_path / "cart.bpc"
    spec.write_text(SPEC)
    (tmp_path / "link.html").symlink_to(spec)
    for output in (spec, tmp_path / "link.html"):
        result = report(str(spec), "-o", str(output))
        assert result.exit_code == 2
        assert "one of the inputs" in result.stderr
    assert spec.read_text() == SPEC


def test_the_size_of_the_state_is_the_compilers(each_example):
    assert state_bytes(each_example) == each_example.c_filter().state_bytes


@pytest.mark.thorough
def test_an_open_side_and_the_two_usable_shares_are_explained():
    design = bpcc.compile(
        "input u in [-5, 5]\nz'' = u - z'\nstart z = 2\nmeasure z +- 0.01\nlimit z >= 1\nsample 50 ms\n"
    )
    page = Page(report_html(design))
    text = " ".join(page.text.split())
    assert "bounds z from above, so the shares count the steady range only as far as 5." in text
    assert f"closes that side at about {design.limit_use()[0].reached_high:.3g}," in text
    assert "that the limits and the actuator allow" not in text
    assert f"The {int(100 * design.search.hold)}% is for a ramp" in text
    assert advice(design)[0] in text
    assert [tag for tag, _ in page.elements].count("figcaption") == 1


def test_a_range_that_the_actuator_ends_is_not_open(example):
    assert open_end(example("heater")) is None
