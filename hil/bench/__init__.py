"""Benches: which device is real, where it is plugged in, and the process that talks to it."""
