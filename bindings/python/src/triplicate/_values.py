"""An app's values, to and from JSON text."""

import base64
import dataclasses
import datetime
import decimal
import enum
import functools
import json
import uuid
from collections.abc import Mapping, Sequence, Set
from typing import Annotated, Any, TypeAlias

from ._attachment import Attachment, json_of
from ._errors import InvalidInputError
from ._generated import ffi

Params: TypeAlias = Sequence[object] | Mapping[str, object]
"""A tuple or list for ``?``, or a mapping for ``:name``."""

CROSSES_AS_JSON = object()
Json: TypeAlias = Annotated[Any, CROSSES_AS_JSON]

_BYTES_KEY = "$bytes"
_ATTACHMENT_KEY = "$blob"


@functools.lru_cache(maxsize=512)
def _field_names(kind: type) -> tuple[str, ...] | None:
    return tuple(field.name for field in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else None


def _simplify(value: object) -> object:
    kind: type = type(value)
    if (names := _field_names(kind)) is not None:
        return {name: getattr(value, name) for name in names}
    if isinstance(value, bytes | bytearray | memoryview):
        return {_BYTES_KEY: base64.b64encode(value).decode()}
    if isinstance(value, Attachment):
        return json.loads(json_of(value))
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, uuid.UUID | decimal.Decimal):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Set):
        # In the order of the core's sets, and the same in every process.
        return sorted(value, key=to_json)
    raise TypeError(f"a {type(value).__name__} cannot be stored")


_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_simplify).encode


def to_json(value: object) -> str:
    try:
        return _encode(value)
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidInputError(str(error)) from None


def _restore(value: dict[str, Any]) -> object:
    """Give the bytes or the attachment that an object spells. A malformed one, which any member can write, stays."""
    if len(value) == 1:
        try:
            if isinstance(encoded := value.get(_BYTES_KEY), str):
                return base64.b64decode(encoded, validate=True)
            if _ATTACHMENT_KEY in value and (native := ffi.parse_attachment(to_json(value))) is not None:
                return Attachment(native)
        except ValueError:
            pass
    return value


def from_json(text: str) -> Any:
    return json.loads(text, object_hook=_restore if _BYTES_KEY in text or _ATTACHMENT_KEY in text else None)


def fields_of(record: object) -> Any:
    """Keep a record a dict, even if a member has made its only field spell bytes or an attachment."""
    return record if isinstance(record, dict) else _simplify(record)
