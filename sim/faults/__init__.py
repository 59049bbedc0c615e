"""Fault injection. The flight software sees only what a fault does to its samples."""
