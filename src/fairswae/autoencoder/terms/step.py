"""One step's tensors, as the terms of the loss see them.

All ranks compute the same loss of the whole batch. Each runs the networks on its own rows, and gathers the results.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from fairswae._support.errors import InputError, require
from fairswae._support.ranks import gather_rows, own_rows
from fairswae._support.seeding import reseed, seeded
from fairswae.autoencoder.domain import Domain
from fairswae.data.loader import Batch
from fairswae.sliced.terms import CodeStep, Slices

#: The keys from which shipped terms draw their random numbers. Other terms' keys come from their names.
_STREAMS = {"reconstruction": "views", "sw": "slices"}
_RESERVED = ("total", "reconstruction", "fooling", "critic", "reading", "target", "parity", "sw", "fair")


class Rows:
    """`count` evenly spaced rows of a whole batch, from a random start, so that classes and ranks share them."""

    def __init__(self, count: int, total: int, device: torch.device) -> None:
        start, own = torch.randint(total, ()), own_rows(total)
        self.count = count
        #: Where this rank's lie among the chosen.
        self.places = own if count == total else slice(0, 0)
        self._own: Tensor | slice | None = None if count == total else self.places
        if count not in (0, total):
            chosen = (torch.arange(count) * total + start) // count
            self.places = slice(int((chosen < own.start).sum()), int((chosen < own.stop).sum()))
            first, last = (
                total * end + int(start) - own.start * count for end in (self.places.start, self.places.stop)
            )
            self._own = torch.arange(first, last, total, device=device) // count  # made there, and not copied

    def of(self, values: Tensor) -> Tensor:
        """The chosen ones among the values of this rank's rows."""
        return values if self._own is None else values[self._own]

    def gather(self, values: Tensor) -> Tensor:
        """A value for each chosen row, from those that each rank has for its own."""
        return gather_rows(values, self.count, self.places.start) if self.count else values


class Decoded(NamedTuple):
    """This rank's raw outputs with their labels: of the `rebuilt` rows, then of draws that borrow `lenders`' labels."""

    outputs: Tensor
    labels: Tensor
    rebuilt: Rows
    lenders: Rows


class Step(CodeStep):
    """What a term is given. These tensors are the whole batch's, with gradients, on any number of devices.

    Attributes:
        codes: (N, h), with their noise and before any flow.
        labels: (N,) class indices.
    """

    def __init__(
        self,
        batch: Batch,
        inputs: Tensor,
        codes: Tensor,
        decoded: Decoded,
        decode: Callable[[Tensor, Tensor], Tensor],
        domain: Domain,
        slices: Slices,
    ) -> None:
        self.batch = batch
        super().__init__(self.gather(codes), self.gather(batch.labels), slices, batch.classes)
        # This rank's share. The shipped terms work on it, and gather only their results.
        self.own_inputs = domain.wanted(inputs)
        self.own_codes = codes
        self.decoded = decoded
        self.domain = domain
        self._decode = decode
        self._prior = slices.prior
        self._results: dict[tuple, Any] = {}

    @cached_property
    def inputs(self) -> Tensor:
        """What the decoder should give back: (N, C, H, W) in [0, 1], or the standardised features of a table."""
        return self.gather(self.own_inputs)

    @cached_property
    def reconstructions(self) -> Tensor:
        """What it gives, in the same form. Rows that `decoded_rows` left out are decoded now."""
        if self.decoded.rebuilt.count == self.batch.total:
            return self.gather(self.domain.copies(self.decoded.outputs[: len(self.own_codes)]))
        return self.gather(self._copies(self.own_codes, self.batch.labels))

    def draws(self, count: int) -> tuple[Tensor, Tensor]:
        """So many new draws from the prior, decoded to that form, and the labels that they were decoded with."""
        lenders = Rows(count, self.batch.total, self.codes.device)
        labels = lenders.of(self.batch.labels)
        return lenders.gather(self._copies(self._prior.sample(count)[lenders.places], labels)), lenders.gather(labels)

    def gather(self, values: Tensor) -> Tensor:
        """A value for each row of the whole batch, from those of this rank's rows."""
        return gather_rows(values, self.batch.total)

    def once(self, work: Callable[..., Any], *parts: Any) -> Any:
        """`work(step, *parts)`, done once for all the terms that need it."""
        if (work, *parts) not in self._results:
            self._results[work, *parts] = work(self, *parts)
        return self._results[work, *parts]

    def _copies(self, codes: Tensor, labels: Tensor) -> Tensor:
        with seeded(int(torch.randint(2**62, ())), device=codes.device):  # dropout must not set the ranks' draws apart
            return self.domain.copies(self._decode(codes, labels))


def run_terms(terms: Mapping[str, nn.Module], step: CodeStep, seed: int, number: int) -> dict[str, Tensor]:
    """Each term's number. Call it in a `seeded` block: each term gets random draws of its own, alike on all ranks."""
    parts = {}
    for name, term in terms.items():
        reseed(seed, _STREAMS.get(name, f"term {name}"), number, device=step.codes.device)
        parts[name] = part = term(step)
        if not isinstance(part, Tensor) or part.ndim:
            found = f"shape {tuple(part.shape)}" if isinstance(part, Tensor) else f"a {type(part).__name__}"
            raise InputError(f"the term {name} ({type(term).__name__}) must return a tensor of one number, not {found}")
    return parts


def weighted_sum(terms: Mapping[str, nn.Module], parts: Mapping[str, Any]) -> Any:
    """The loss."""
    return sum(getattr(terms[name], "weight", 1.0) * part for name, part in parts.items())


def named_terms(terms: Sequence[nn.Module]) -> dict[str, nn.Module]:
    """Users' terms under the names that they are logged by.

    >>> list(named_terms([nn.Identity(), nn.Identity(), nn.LeakyReLU()]))
    ['identity', 'identity_2', 'leaky_re_lu']
    """
    named: dict[str, nn.Module] = {}
    for term in terms:
        require(isinstance(term, nn.Module), f"a term must be an instance of torch.nn.Module, not {term!r:.80}")
        stem = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(term).__name__).strip("_").lower()
        weight = getattr(term, "weight", 1.0)
        is_number = isinstance(weight, int | float) or getattr(weight, "ndim", None) == 0
        require(is_number, f"the weight of the term {stem} must be one number, not {weight!r:.80}")
        names = [stem, *(f"{stem}_{number}" for number in range(2, len(terms) + 2))]
        named[next(name for name in names if name not in (*named, *_RESERVED))] = term
    return named
