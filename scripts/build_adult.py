"""Pack UCI Adult as the package ships it: python scripts/build_adult.py TRAIN.csv TEST.csv

Both are the official files, under a header with the columns' names.
"""

import csv
import gzip
import sys
from pathlib import Path

OUTPUT = Path(__file__).parents[1] / "src" / "fairswae" / "assets" / "adult.csv.gz"


def main(train: str, test: str) -> None:
    lines = []
    for split, path in (("train", train), ("test", test)):
        header, *rows = filter(None, csv.reader(Path(path).read_text().splitlines(), skipinitialspace=True))
        lines += [",".join([*row[:-1], row[-1].rstrip("."), split]) for row in rows]
    text = "\n".join([",".join([*header, "split"]), *lines, ""])
    OUTPUT.write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main(*sys.argv[1:])
