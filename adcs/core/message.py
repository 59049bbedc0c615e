"""Messages: frozen dataclasses of fixed-size float64 fields, declared once with their units."""

import dataclasses
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform


def field(unit: str, *shape: int | str, initial: Any = 0.0) -> Any:
    """Declares a field. A dimension given by name, such as "wheels", is sized when a scenario is loaded."""
    return dataclasses.field(default_factory=lambda: initial, metadata={"unit": unit, "shape": shape})


def flag(*shape: int | str) -> Any:
    """Declares a field that holds 0 or 1."""
    return field("flag", *shape)


class FieldRef(NamedTuple):
    """What `SomeMessage.some_field` gives on the class, so that tables can name a field."""

    message: type["Message"]
    name: str


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Message:
    """The bus holds one of each message, or one per device if it is declared with `device=KIND`."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    device_kind: ClassVar[str | None] = None

    def __init_subclass__(cls, device: str | None = None) -> None:
        cls.device_kind = device or cls.device_kind
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
        for declared in dataclasses.fields(cls):
            if "unit" not in declared.metadata:
                raise TypeError(f"{cls.__name__}.{declared.name} must be declared with field() or flag()")
            setattr(cls, declared.name, FieldRef(cls, declared.name))

    def replace(self, **changes: Any) -> Self:
        return type(self)(**(vars(self) | changes))


class Parameters(Message):
    """Numbers that tasks read and never write: gains, limits, mountings."""

    @classmethod
    def of(cls, settings: object, **others: Any) -> Self:
        """Takes each field from `others`, or else from the attribute of the same name."""
        names = (declared.name for declared in dataclasses.fields(cls) if declared.name not in others)
        return cls(**{name: getattr(settings, name) for name in names}, **others)
