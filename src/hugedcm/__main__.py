import sys

from hugedcm.cli import main

sys.exit(main())
