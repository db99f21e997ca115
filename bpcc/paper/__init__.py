"""He and Tanaka's continuous-time method, as published. docs/paper.md is the manual."""

from bpcc.paper.method import PaperDesign, design
from bpcc.paper.switching import simulate

__all__ = ["PaperDesign", "design", "simulate"]
