"""Imports of the packages that only an extra brings."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which is not installed; install gramsvd with "
            f'its "{extra}" extra'
        ) from error
