import sys

from spaiprec.cli import main

if __name__ == "__main__":
    sys.exit(main())
