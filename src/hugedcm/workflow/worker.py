"""A process that runs job scripts one after another, and ends with the first that fails.

Each line of its input names a script, in JSON. It answers a success with an empty line. It imports
nothing of hugedcm, which a script finds by the search path that Snakemake wrote into it.
"""

import gc
import json
import os
import runpy
import sys
import tempfile


def serve() -> None:
    answers = os.dup(1)
    os.dup2(2, 1)  # What a job prints must not pass for an answer.
    gc.set_threshold(50_000)  # As in garbage.py.
    search_path = sys.path.copy()
    for line in sys.stdin:
        script, variables = json.loads(line)
        os.environ.update(variables)
        sys.path[:], tempfile.tempdir = search_path, None
        runpy.run_path(script, run_name="__main__")
        os.write(answers, b"\n")
        gc.collect()
        gc.freeze()  # What is left are modules and caches, which need no further search.


if __name__ == "__main__":
    try:
        serve()
    except KeyboardInterrupt:
        sys.exit(130)
