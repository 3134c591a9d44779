"""`python -m efce_spiel` is the `efce-spiel` command."""

import sys

from efce_spiel.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
