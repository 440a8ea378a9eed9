"""`python -m silvafit` is the `silvafit` command, and with no words a demonstration."""

import sys

from ._command import demonstrate, main

if __name__ == "__main__":
    sys.exit(main() if sys.argv[1:] else demonstrate())
