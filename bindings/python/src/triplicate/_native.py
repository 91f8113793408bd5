"""Calling the generated code, and turning what it returns and raises into this package's types."""

import dataclasses
import enum
import functools
import types
import typing
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from ._decoding import alternatives
from ._errors import Error, InternalError, InvalidInputError, error_from
from ._generated import ffi as ffi
from ._rules import Rule, lift_rule
from ._values import Json, from_json

T = TypeVar("T")

FAILURES: tuple[type[Exception], ...] = (ffi.TriplicateError, ffi.InternalError, ValueError)


def translate(failure: Exception) -> Error:
    """Make the exception for one of ``FAILURES``."""
    if isinstance(failure, ffi.TriplicateError):
        return error_from(failure)
    return (InvalidInputError if isinstance(failure, ValueError) else InternalError)(str(failure))


def check_strings(arguments: Iterable[object]) -> None:
    """Refuse a lone surrogate now: the generated code would notice it only after taking a handle, and leak that."""
    for argument in arguments:
        if isinstance(argument, str):
            if not argument.isascii():
                argument.encode()
        elif isinstance(argument, list):
            check_strings(argument)
        elif isinstance(argument, ffi.Splice | ffi.Column):
            check_strings(vars(argument).values())


def handle(function: Callable[..., Any], *arguments: object) -> Any:
    """Call the FFI, and return its result as it is."""
    try:
        check_strings(arguments)
        return function(*arguments)
    except FAILURES as failure:
        raise translate(failure) from None


def call(kind: type[T], function: Callable[..., Any], *arguments: object) -> T:
    """Call the FFI, and return its result as a ``kind``."""
    return lift(kind, handle(function, *arguments))


def lift(kind: type[T], native: object) -> T:
    hint: Any = kind
    lifted: T = _lifter(hint)(native)
    return lifted


def lift_optional(kind: type[T], native: object) -> T | None:
    return None if native is None else lift(kind, native)


def lower_choice(kind: type[enum.StrEnum], choice: str) -> object:
    """Turn one of this package's enums, or its string, into the FFI's."""
    try:
        return getattr(ffi, kind.__name__)[kind(choice).name]
    except ValueError:
        raise InvalidInputError(f"{choice!r} is not one of: {', '.join(kind)}") from None


@functools.cache
def _lifter(hint: Any) -> Callable[[Any], Any]:
    if hint == Json:
        return lambda native: None if native is None else from_json(native)
    if hint is Rule:
        return lift_rule
    if types.NoneType in alternatives(hint):
        present = _lifter(alternatives(hint)[0])
        return lambda native: None if native is None else present(native)
    if typing.get_origin(hint) is list:
        element = _lifter(typing.get_args(hint)[0])
        return lambda native: list(map(element, native))
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        hints = typing.get_type_hints(hint, include_extras=True)
        fields = [(name, _lifter(field)) for name, field in hints.items()]
        return lambda native: hint(*[lift_field(getattr(native, name)) for name, lift_field in fields])
    if isinstance(hint, enum.EnumType):
        return lambda native: hint[native.name]
    return error_from if hint is Error else lambda native: native
