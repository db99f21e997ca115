"""Logs from hardware: reading them, fitting a spec to them, and replaying them against a design."""
