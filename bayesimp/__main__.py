"""`python -m bayesimp` is the command."""

import sys

from bayesimp.cli import main

if __name__ == "__main__":
    sys.exit(main())
