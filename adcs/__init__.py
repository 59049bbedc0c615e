"""Attitude determination and control flight software.

The names in `__all__` are public, as are those of `adcs.tasks`. All else is internal.
"""

from adcs.navigation.fixes import quest, triad
from adcs.navigation.wahba import Fix, q_method

__all__ = ["Fix", "q_method", "quest", "triad"]
