import os
import sys

# `python -m` puts the working folder first, where a user's random.py would hide the standard one.
if not sys.flags.safe_path and sys.path[0] == os.getcwd():  # noqa: PTH109 (pathlib is not loaded yet)
    del sys.path[0]

from hugedcm.cli import main

sys.exit(main())
