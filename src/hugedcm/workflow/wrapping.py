"""Changing what Snakemake does where it has no setting."""

from collections.abc import Callable
from typing import Any


def wrap(owner: object, name: str, wrapper: Callable[..., Any]) -> None:
    """Replace a function, method or property. The wrapper gets the original first."""
    original = getattr(owner, name)
    function = original.fget if isinstance(original, property) else original

    def wrapped(*arguments: Any, **options: Any) -> Any:
        return wrapper(function, *arguments, **options)

    setattr(owner, name, property(wrapped) if isinstance(original, property) else wrapped)
