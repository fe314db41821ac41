"""`python -m madssearch` is the `madssearch` command."""

import sys

from madssearch.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
