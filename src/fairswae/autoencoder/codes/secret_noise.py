"""Noise that the receiver of a latent code can neither predict nor subtract.

torch's generators have seeds of 32 bits, which can be searched, and a run's seed is public. This noise is the stream
of the cipher ChaCha8 (Bernstein, 2008) under a 256-bit key. A *nonce* says which part of the stream a row gets. It need
not be secret, but rows that share one share their noise.

The cipher is written in tensor operations, because an exported encoder has to hold it too, and ONNX has none.
"""

import hashlib
import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from fairswae._support.digests import digest

#: A model of version 1, from release 0.3 or earlier, draws its noise from torch's generator.
NOISE_VERSION = 2
#: A word is a whole number of 32 bits, held in an int64.
WORD_MASK = 2**32 - 1
WORDS_PER_BLOCK = 16
DOUBLE_ROUNDS = 4
_CONSTANTS = b"expand 32-byte k"


def secret_key(weights: Iterable[Tensor]) -> Tensor:
    """Derive the (8,) words of a key. It is as secret as the weights: their published digest tells nothing of it."""
    return _words(bytes.fromhex(digest(weights, purpose="secret noise", bits=256)))


def named_nonces(names: Iterable[str]) -> Tensor:
    """Make (N, 3) nonces, each of which depends on one name alone."""
    hashes = (hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=12).digest() for name in names)
    return _words(b"".join(hashes)).view(-1, 3)


def numbered_nonces(name: str, numbers: Tensor) -> Tensor:
    """Make (N, 3) nonces for the rows of one table.

    Args:
        name: Tells the table from all others.
        numbers: (N,) distinct whole numbers below 2³².
    """
    nonces = named_nonces([name]).repeat(len(numbers), 1)
    nonces[:, 2] = numbers
    return nonces


def fresh_nonces(rows: Tensor) -> Tensor:
    """Draw (N, 3) nonces from torch's generator. Under one seed, other rows still get other nonces."""
    name = f"{int(torch.randint(2**62, ()))} {digest([rows])}"
    return numbered_nonces(name, torch.arange(len(rows)))


def traced_nonces(inputs: Tensor) -> Tensor:
    """Make (N, 3) nonces inside an exported graph: a random word, a checksum of the row, and its place.

    Every session of ONNX Runtime restarts its Random operators from one seed, but the masks of Dropout go on. Its
    generator has 31 bits, so the checksum keeps different rows apart once that repeats.

    Args:
        inputs: N prepared rows.
    """
    values = inputs.flatten(1)
    _, bits = torch.native_dropout(values.new_ones(values.shape[0], 32), 0.5, True)
    drawn = (bits.long() * torch.tensor([2**bit for bit in range(32)])).sum(1)
    checksums = ((values * 2**16).long() * torch.arange(1, 2 * values.shape[1], 2)).sum(1)
    return torch.stack([drawn, checksums & WORD_MASK, torch.arange(values.shape[0])], 1)


def secret_noise(key: Tensor, nonces: Tensor, dim: int) -> Tensor:
    """Make standard normal noise, by the Box–Muller transform of the cipher's stream.

    Args:
        key: (8,) words.
        nonces: (N, 3) words.
        dim: The number of values for each row.

    Returns:
        (N, dim) float32 values, on the key's device.
    """
    pairs = math.ceil(dim / 2)
    words = chacha(key, nonces.to(key.device), math.ceil(2 * pairs / WORDS_PER_BLOCK))
    uniform = (words.float() + 0.5) / 2**32
    radii = (-2 * uniform[:, :pairs].log()).sqrt()
    angles = 2 * math.pi * uniform[:, pairs : 2 * pairs]
    return torch.cat([radii * angles.cos(), radii * angles.sin()], 1)[:, :dim]


def chacha(key: Tensor, nonces: Tensor, blocks: int, double_rounds: int = DOUBLE_ROUNDS) -> Tensor:
    """Compute the start of each nonce's stream, with the layout of RFC 8439.

    Args:
        key: (8,) words.
        nonces: (N, 3) words.
        blocks: B, the number of blocks.
        double_rounds: 4 for ChaCha8, and 10 for ChaCha20.

    Returns:
        (N, 16 · B) words.
    """
    # The state is a 4 × 4 matrix. Each of its rows is held as a (4, N, B) tensor.
    nonce_words = nonces.T[:, :, None].expand(-1, -1, blocks)
    zeros = torch.zeros_like(nonce_words[:1])
    shared = torch.cat([key.new_tensor(np.frombuffer(_CONSTANTS, "<u4").tolist()), key])
    counters = torch.arange(blocks, device=key.device)
    start = torch.cat([shared[:, None, None] + zeros, counters + zeros, nonce_words])

    by_one, by_two, by_three = (key.new_tensor([(place + shift) % 4 for place in range(4)]) for shift in (1, 2, 3))
    a, b, c, d = start.split(4)
    for _ in range(double_rounds):
        a, b, c, d = _quarter_round(a, b, c, d)
        a, b, c, d = _quarter_round(a, _turned(b, by_one), _turned(c, by_two), _turned(d, by_three))  # the diagonals
        b, c, d = _turned(b, by_three), _turned(c, by_two), _turned(d, by_one)
    stream = (torch.cat([a, b, c, d]) + start) & WORD_MASK
    return stream.permute(1, 2, 0).flatten(1)


def _turned(row: Tensor, order: Tensor) -> Tensor:
    """`roll` would be several nodes of a graph, and slow to export."""
    return row.index_select(0, order)


def _quarter_round(a: Tensor, b: Tensor, c: Tensor, d: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    for first, second in ((16, 12), (8, 7)):
        a = (a + b) & WORD_MASK
        d = _rotated(d ^ a, first)
        c = (c + d) & WORD_MASK
        b = _rotated(b ^ c, second)
    return a, b, c, d


def _rotated(words: Tensor, bits: int) -> Tensor:
    """Rotate to the left. That is a product modulo 2³² − 1, since ONNX cannot shift signed integers.

    >>> _rotated(torch.tensor([0, 1, 2**31, WORD_MASK]), 1).tolist()
    [0, 2, 1, 4294967295]
    """
    return (words * 2**bits - 1).fmod(WORD_MASK) + 1


def _words(content: bytes) -> Tensor:
    return torch.from_numpy(np.frombuffer(content, "<u4").astype(np.int64))
