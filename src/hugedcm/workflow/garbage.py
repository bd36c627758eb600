"""Searching for garbage less often. Run as a module, it is Snakemake with that setting."""

import atexit
import gc
import runpy


def collect_seldom() -> None:
    """Python would spend a third of a start-up in searching its modules, also as it exits."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


if __name__ == "__main__":
    collect_seldom()
    runpy.run_module("snakemake", run_name="__main__", alter_sys=True)
