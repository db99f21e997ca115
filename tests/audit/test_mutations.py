"""The audit against faults in the C that the templates write."""

import random
from collections import defaultdict

import jinja2
from jinja2 import nodes

from benchmarks.audited import counts_of
from benchmarks.mutations import fate, mutants
from benchmarks.template_cases import template_cases
from bpcc.emission import c_source
from bpcc.resources import c_templates


def check_every_branch_is_taken(monkeypatch):
    usual, outcomes = c_source.environment(), defaultdict(set)

    def record(place, outcome):
        outcomes[place].add(bool(outcome))
        return outcome

    class Recording(jinja2.Environment):
        def _parse(self, source, name, filename):
            tree = super()._parse(source, name, filename)
            outcomes[name, 0, 0] = {False, True}
            for index, node in enumerate(list(tree.find_all((nodes.If, nodes.CondExpr, nodes.For)))):
                if node.test is not None:
                    outcomes[place := (name, node.lineno, index)] = set()
                    arguments = [nodes.Const(place), node.test]
                    node.test = nodes.Call(nodes.Name("record", "load"), arguments, [], None, None)
            return tree.set_environment(self)

    recording = Recording(loader=usual.loader, trim_blocks=True, lstrip_blocks=True)
    recording.filters, recording.globals["record"] = usual.filters, record
    monkeypatch.setattr(c_source, "environment", lambda: recording)
    for design in template_cases().values():
        c_source.c_sources(design)
    assert {name for name, _, _ in outcomes} == set(c_templates())
    missed = [f"{name}:{line} {seen}" for (name, line, _), seen in outcomes.items() if len(seen) < 2]
    assert not missed, "\n".join(missed)


def check_a_sample_of_mutants():
    sample = random.Random(0).sample(list(mutants()), 30)
    fates = [fate(each) for each in sample]
    harmless = {"refused", "a free choice", "passes the self-test"}
    assert [each.changed for each, found in zip(sample, fates, strict=True) if found not in harmless] == []
    assert fates.count("refused") > 15 and len({each.kind for each in sample}) >= 4


def test_the_cases_take_every_branch_and_their_mutants_are_refused_or_harmless(monkeypatch):
    """One test, since each worker would otherwise load the cases again."""
    for design in template_cases().values():
        assert design.obligations or counts_of(design)
    check_a_sample_of_mutants()
    check_every_branch_is_taken(monkeypatch)
