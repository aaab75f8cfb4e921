"""Makes `python -m train` the same program as `fairswae`."""

from fairswae.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
