"""From a system to the plant that a design is proved for. `lowering.py` has their order."""
