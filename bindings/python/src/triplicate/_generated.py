"""Loading uniffi's generated code."""

import importlib
from typing import Any

from . import _shortcuts

ffi: Any = importlib.import_module("._ffi.triplicate_ffi", __package__)
_shortcuts.install(ffi)
