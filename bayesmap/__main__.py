"""``python -m bayesmap``."""

import sys

from bayesmap.cli import main

if __name__ == "__main__":
    sys.exit(main())
