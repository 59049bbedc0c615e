"""Attitude determination and control flight software.

The names in `__all__` are public. Every submodule is internal, and may change in any release.
"""

from adcs.navigation.wahba import Fix, q_method, quest, triad

__all__ = ["Fix", "q_method", "quest", "triad"]
