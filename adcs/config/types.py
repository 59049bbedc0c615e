"""The base of every settings table, and the checked values that settings are made of."""

import math
from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    forms: ClassVar[tuple[tuple[Collection[str], ...], ...]] = ()
    """Each entry lists rival groups of keys: ways to say one thing, of which only one may be used."""

    @classmethod
    def rivals(cls, key: str) -> list[str]:
        choices = (groups for groups in cls.forms if any(key in group for group in groups))
        return [rival for groups in choices for group in groups if key not in group for rival in group]

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        for key, value in self:
            for rival in self.rivals(key):
                if value is not None and getattr(self, rival) is not None:
                    raise ValueError(f"give {key} or {rival}, not both")
        return self


def _numbers(count: int) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple) or len(value) != count:
            raise ValueError(f"should be a list of {count} entries")
        return value

    return BeforeValidator(check)


def _direction(v: tuple[float, ...]) -> tuple[float, ...]:
    length = math.hypot(*v)
    if length == 0:
        raise ValueError("has no direction: it is zero")
    # Leaving a unit vector alone lets settings be written out and read back to the last bit.
    return v if abs(length - 1) < 1e-14 else tuple(x / length for x in v)


def _rotation(q: tuple[float, ...]) -> tuple[float, ...]:
    if abs(math.hypot(*q) - 1) > 0.01:
        raise ValueError(f"is not a unit quaternion [x, y, z, w]: its length is {math.hypot(*q):.4g}")
    return _direction(q)


def _invertible(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if np.linalg.matrix_rank(rows) < 3:
        raise ValueError("has no inverse")
    return rows


def _inertia(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    matrix = np.array(rows)
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-9 * abs(matrix).max()):
        raise ValueError("is not symmetric")
    a, b, c = np.linalg.eigvalsh(matrix)
    moments = f"its principal moments are {a:.4g}, {b:.4g} and {c:.4g}"
    if a <= 0:
        raise ValueError(f"is not positive definite: {moments}")
    if a + b < c * (1 - 1e-9):
        raise ValueError(
            f"breaks the triangle inequality: {moments}, and none can exceed the other two's sum"
        )
    return rows


def _spread(value: Any) -> Any:
    """One number, or three, stand for a diagonal."""
    diagonal = value if isinstance(value, list | tuple) else [value] * 3
    if len(diagonal) != 3 or isinstance(diagonal[0], list | tuple):
        return value
    return [[each if i == j else 0.0 for j in range(3)] for i, each in enumerate(diagonal)]


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Limit = Annotated[
    float,
    Field(strict=True, gt=0),
    BeforeValidator(lambda value: math.inf if value is None else value),  # JSON has no infinity
    PlainSerializer(lambda value: None if value == math.inf else value, when_used="json"),
]
"""A positive bound, infinite where it is absent."""

Vector = Annotated[tuple[Number, ...], _numbers(3)]
Direction = Annotated[Vector, AfterValidator(_direction)]
Quaternion = Annotated[tuple[Number, ...], _numbers(4), AfterValidator(_rotation)]
Matrix = Annotated[tuple[Vector, ...], _numbers(3)]
Invertible = Annotated[Matrix, AfterValidator(_invertible)]
Gain = Annotated[Matrix, BeforeValidator(_spread)]
Inertia = Annotated[Matrix, AfterValidator(_inertia)]

ZERO = (0.0, 0.0, 0.0)
NO_ROTATION = (0.0, 0.0, 0.0, 1.0)
