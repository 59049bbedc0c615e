"""Measurements behind docs/figures.md. The tests hold the quick ones to their limits."""
