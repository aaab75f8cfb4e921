"""A damaged file gives finite points or an InputError: no other error, and no warning."""

import os
import random
import re
from pathlib import Path

import numpy as np
import pytest
from cloud_files import SAMPLES

from fairswae import InputError
from fairswae.data.clouds import read_cloud

ROUNDS = int(os.environ.get("FAIRSWAE_FUZZ_ROUNDS", 150))
WORDS = b"0 -1 3 255 4294967296 99999999999999999999 1e999 1e-320 nan inf . , ; \" ' # / \\ - e x f v list".split()
WORDS += [b"", b" ", b"\n", b"\r", b"\t", b"\0", b"\xff" * 4, "²".encode(), "٣".encode(), b"\x0c", b"\x1c", b"9" * 5000]


def damage(content, rng):
    for _ in range(rng.randint(1, 3)):
        parts = re.split(rng.choice([rb"(?<=\n)", rb"([\s,;]+)", rb"(?s)(.)"]), content)
        at, other = rng.randrange(len(parts)), rng.choice(parts)
        parts[at] = rng.choice([rng.choice(WORDS), parts[at] + rng.choice(WORDS), other, rng.randbytes(1), b""])
        content = b"".join(parts[: at + 1] if rng.random() < 0.05 else parts)
    return content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(name):
    rng, refused = random.Random(name), 0
    for _ in range(ROUNDS):
        Path(name).write_bytes(damage(SAMPLES[name], rng))
        try:
            points = read_cloud(name, points=8).points
        except InputError as error:
            assert len(str(error)) < 400
            refused += 1
        else:
            assert points.ndim == 2 and points.size and np.isfinite(points).all()
    assert 0 < refused < ROUNDS
