"""`python -m fairswae`, which a `train.py` in the working folder cannot shadow."""

from fairswae.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
