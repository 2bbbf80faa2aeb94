"""Functions that are found by name when they are first called.

`Result.to_excel` needs the report layer, which needs `Result`. So the lower layer asks for the
function by name, and the package's `__init__`, which stands above both, says where it lives.
"""

from importlib import import_module
from typing import Any

HOMES: dict[str, str] = {}


def find(name: str) -> Any:
    """The object of that name, from the module that `HOMES` gives for it."""
    return getattr(import_module(f"perishables.{HOMES[name]}"), name)
