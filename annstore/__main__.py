"""``python -m annstore`` is the ``annstore`` command."""

import sys

from annstore.cli import main

if __name__ == "__main__":
    sys.exit(main())
