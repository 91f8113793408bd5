"""Filling an app's types from JSON values, by their type hints.

A decoder takes a whole column of values at a time, so that most of the work on many rows is done by builtins.
"""

import dataclasses
import datetime
import decimal
import enum
import functools
import types
import typing
import uuid
from collections import abc
from collections.abc import Callable
from typing import Any, TypeAlias

from ._attachment import Attachment
from ._errors import InvalidInputError
from ._values import fields_of, from_json

Decoder: TypeAlias = Callable[[list[Any]], list[Any]]

_SEQUENCES = {list: list, set: set, frozenset: frozenset, abc.Sequence: list, abc.Set: frozenset}


def decode_all(values: list[Any], hint: Any) -> list[Any]:
    try:
        return _decoder(hint)(values)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InvalidInputError(f"the data does not fit the requested type: {error}") from None


def decode_record(text: str | None, hint: Any) -> Any:
    if text is None:
        return None
    fields = fields_of(from_json(text))
    return fields if hint is None else decode_all([fields], hint)[0]


def alternatives(hint: Any) -> tuple[Any, ...]:
    """List the members of a union, or else the type itself."""
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if is_union else (hint,)


def is_mapping(hint: Any) -> bool:
    return (typing.get_origin(hint) or hint) in (dict, abc.Mapping) or typing.is_typeddict(hint)


def is_nested(hint: Any) -> bool:
    """Tell whether values of this type are JSON arrays or objects."""
    origin = typing.get_origin(hint) or hint
    return origin in _SEQUENCES or origin in (tuple, Attachment) or is_mapping(hint) or dataclasses.is_dataclass(hint)


def _expect(values: list[Any], *kinds: type) -> list[Any]:
    if others := set(map(type, values)).difference(kinds):
        raise TypeError(f"expected {kinds[0].__name__}, found {others.pop().__name__}")
    return values


@functools.lru_cache(maxsize=512)
def _decoder(hint: Any) -> Decoder:
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if hint in (Any, object):
        return lambda values: values
    if hint in (str, int, bool, bytes, Attachment, types.NoneType):
        return lambda values: _expect(values, hint)
    if hint is float:
        return lambda values: list(map(float, _expect(values, float, int)))
    if len(alternatives(hint)) > 1:
        return functools.partial(_union, arguments)
    if origin is typing.Literal:
        return lambda values: [_literal(value, arguments) for value in values]
    if isinstance(hint, typing.NewType):
        return _decoder(hint.__supertype__)
    if dataclasses.is_dataclass(hint):
        return _dataclass(hint)
    if is_nested(hint):
        return _container(origin, arguments)
    if hint in (datetime.datetime, datetime.date, datetime.time):
        return lambda values: list(map(hint.fromisoformat, values))
    if hint in (uuid.UUID, decimal.Decimal):
        return lambda values: list(map(hint, _expect(values, str)))
    if isinstance(hint, enum.EnumType):
        return lambda values: list(map(hint, values))
    raise TypeError(f"{hint} cannot be read")


def _literal(value: object, allowed: tuple[object, ...]) -> object:
    if value not in allowed:
        raise ValueError(f"{value!r} is not one of {allowed}")
    return value


def _union(members: tuple[Any, ...], values: list[Any]) -> list[Any]:
    def first_that_fits(value: Any) -> Any:
        # Its own type comes first, so that a large integer is not read as a float.
        for member in sorted(members, key=lambda member: member is not type(value)):
            try:
                return _decoder(member)([value])[0]
            except (TypeError, ValueError, ArithmeticError):
                continue
        raise TypeError(f"{type(value).__name__} is none of {members}")

    if len(members) == 2 and types.NoneType in members:
        member = members[members[0] is types.NoneType]
        present = iter(_decoder(member)([value for value in values if value is not None]))
        return [None if value is None else next(present) for value in values]
    return list(map(first_that_fits, values))


def _container(origin: Any, arguments: tuple[Any, ...]) -> Decoder:
    def mapping(value: dict[str, Any]) -> dict[Any, Any]:
        key, item = arguments
        keys = list(map(int, value)) if key is int else _decoder(key)(list(value))
        return dict(zip(keys, _decoder(item)(list(value.values())), strict=True))

    def fixed_tuple(value: list[Any]) -> tuple[Any, ...]:
        return tuple(_decoder(hint)([item])[0] for hint, item in zip(arguments, value, strict=True))

    if is_mapping(origin):
        return lambda values: list(map(mapping, _expect(values, dict))) if arguments else _expect(values, dict)
    if origin is tuple and arguments and arguments[-1] is not ...:
        return lambda values: list(map(fixed_tuple, _expect(values, list)))
    build, element = _SEQUENCES.get(origin, tuple), arguments[0] if arguments else Any
    return lambda values: [build(_decoder(element)(value)) for value in _expect(values, list)]


def _dataclass(kind: Any) -> Decoder:
    hints = typing.get_type_hints(kind)
    fields = [field for field in dataclasses.fields(kind) if field.init]
    names = [field.name for field in fields]
    is_positional = bool(fields) and not any(field.kw_only for field in fields)

    def default(field: dataclasses.Field[Any]) -> Any:
        if field.default_factory is not dataclasses.MISSING:
            return field.default_factory()
        if field.default is not dataclasses.MISSING:
            return field.default
        if types.NoneType in alternatives(hints[field.name]):
            return None
        raise TypeError("it is missing")

    def column(field: dataclasses.Field[Any], records: list[dict[str, Any]]) -> list[Any]:
        name, decode = field.name, _decoder(hints[field.name])
        try:
            given = decode([record[name] for record in records if name in record])
            if len(given) == len(records):
                return given
            remaining = iter(given)
            return [next(remaining) if name in record else default(field) for record in records]
        except (TypeError, ValueError) as error:
            raise TypeError(f"{kind.__name__}.{name}: {error}") from None

    def decode(records: list[Any]) -> list[Any]:
        if not _expect(records, dict):
            # This also ends the recursion of a type that holds itself.
            return []
        columns = [column(field, records) for field in fields]
        if is_positional:
            return list(map(kind, *columns))
        return [kind(**dict(zip(names, row, strict=True))) for _, *row in zip(records, *columns, strict=True)]

    return decode
