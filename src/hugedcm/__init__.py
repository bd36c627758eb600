"""Find subgroups of people by their effective brain connectivity."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hugedcm.api import (
        Cohort,
        Fit,
        InputError,
        Subgroups,
        find_subgroups,
        fit,
        load,
        plot,
        predict,
        table,
    )

__all__ = ["Cohort", "Fit", "InputError", "Subgroups"]
__all__ += ["find_subgroups", "fit", "load", "plot", "predict", "table"]


def __getattr__(name: str) -> Any:
    """Every job imports this package, so the API and its libraries load on first use."""
    if name not in __all__:
        raise AttributeError(f"module 'hugedcm' has no attribute '{name}'")

    from hugedcm import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
