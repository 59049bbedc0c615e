"""The units that a key's suffix may give in place of SI."""

import math
from typing import Any

_DEG = math.pi / 180
# The first suffix that a key ends with is its unit, so compound ones come first.
ALTERNATIVES: dict[str, dict[str, float]] = {
    "_rad_s_sqrt_s": {"_deg_s_sqrt_s": _DEG, "_deg_h_sqrt_h": _DEG / 3600 / 60},
    "_rad_sqrt_s": {"_deg_sqrt_s": _DEG, "_deg_sqrt_h": _DEG / 60},
    "_rad_s2": {"_deg_s2": _DEG},
    "_rad_s": {"_deg_s": _DEG, "_deg_h": _DEG / 3600, "_rpm": math.pi / 30},
    "_rad": {"_deg": _DEG, "_arcsec": _DEG / 3600},
    "_m3_s2": {"_km3_s2": 1e9},
    "_m_s2": {"_g": 9.80665},
    "_m_s": {"_km_s": 1e3},
    "_per_s": {},
    "_v_s": {},
    "_t_am2": {"_ut_am2": 1e-6, "_nt_am2": 1e-9},
    "_m": {"_km": 1e3, "_mm": 1e-3},
    "_s": {"_ms": 1e-3, "_min": 60.0, "_h": 3600.0},
    "_t": {"_ut": 1e-6, "_nt": 1e-9, "_mgauss": 1e-7},
    "_nm": {"_mnm": 1e-3},
    "_n": {"_mn": 1e-3},
}


def spellings(key: str) -> dict[str, float]:
    """Each way to write an SI key, and the factor that takes its value to SI."""
    suffix = next((suffix for suffix in ALTERNATIVES if key.endswith(suffix)), "")
    others = ALTERNATIVES.get(suffix, {})
    return {key: 1.0} | {key.removesuffix(suffix) + other: factor for other, factor in others.items()}


def scaled(value: Any, factor: float) -> Any:
    """What is not a number is left for validation to refuse."""
    if factor == 1 or isinstance(value, bool):
        return value
    if isinstance(value, list):
        return [scaled(item, factor) for item in value]
    if isinstance(value, dict):
        return {name: scaled(item, factor) for name, item in value.items()}
    return value * factor if isinstance(value, int | float) and not abs(value) > 1e300 else value
