"""Arithmetic that means the same on numbers and on traced symbols."""
