"""`python -m bgsep`."""

from bgsep.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
