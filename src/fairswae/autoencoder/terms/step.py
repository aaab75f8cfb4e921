"""One step's tensors, as the terms of the loss see them.

All ranks compute the same loss of the whole batch. Each runs the networks on its local rows, and gathers the results.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from fairswae._support.errors import InputError, require
from fairswae._support.ranks import gather_rows, local_rows
from fairswae._support.seeding import reseed, seeded
from fairswae.autoencoder.codes.noise import Posterior
from fairswae.autoencoder.codes.places import NO_SAMPLES, all_places
from fairswae.autoencoder.domain import Domain
from fairswae.data.loader import Batch
from fairswae.parts import Context, Part, logged_name
from fairswae.sliced.terms import CodeStep, Slices

#: The keys from which two shipped terms draw their random numbers. Other terms' keys come from their names.
_STREAMS = {"reconstruction": "views", "sw": "slices"}
#: The names that a user's term never gets, so that its name and its random numbers do not depend on other parts.
_RESERVED = ("total", "reconstruction", "fooling", "critic", "reading", "target", "parity", "sw", "fair")


class Rows:
    """Evenly spaced rows of a whole batch, from a random start, so that all classes and all ranks get their share.

    Args:
        count: The number of rows to choose. Beyond `total`, rows repeat.
        total: The size of the whole batch.
        device: Where the values lie that will be indexed.

    Attributes:
        local: Where this rank's rows lie among the chosen ones.
    """

    def __init__(self, count: int, total: int, device: torch.device) -> None:
        start = torch.randint(total, ())
        rank_rows = local_rows(total)
        self.count = count
        self._index: Tensor | slice | None
        if count == total:
            self.local = rank_rows
            self._index = None
        elif count == 0:
            self.local = slice(0, 0)
            self._index = self.local
        else:
            chosen = (torch.arange(count) * total + start) // count
            self.local = slice(int((chosen < rank_rows.start).sum()), int((chosen < rank_rows.stop).sum()))
            # The same rows, counted from this rank's first. They are made on the device, and not copied there.
            offset = int(start) - rank_rows.start * count
            first = total * self.local.start + offset
            stop = total * self.local.stop + offset
            self._index = torch.arange(first, stop, total, device=device) // count

    def of(self, values: Tensor) -> Tensor:
        """Pick the chosen ones from the (n, ...) values of this rank's rows."""
        if self._index is None:
            return values
        return values[self._index]

    def gather(self, values: Tensor) -> Tensor:
        """Join the values that each rank has for its chosen rows into one (count, ...) tensor."""
        if not self.count:
            return values
        return gather_rows(values, self.count, self.local.start)


class Decoded(NamedTuple):
    """This rank's share of what the decoder gave in a step: the reconstructions first, then the generated samples."""

    #: (n, ...) raw outputs.
    outputs: Tensor
    #: (n,) labels that they were decoded with.
    labels: Tensor
    #: The rows of the batch that were reconstructed.
    reconstructed: Rows
    #: The rows whose labels the generated samples took.
    generated: Rows
    #: For all ranks' samples, the rows of the whole batch that they translate, or −1 for a draw from the prior.
    sources: Tensor | None = None

    def gather(self, values: Tensor) -> Tensor:
        """Join (n,) values of each rank's outputs into those of all reconstructions and then all samples."""
        local = self.reconstructed.local
        of_reconstructions, of_samples = values.tensor_split([local.stop - local.start])
        return torch.cat([self.reconstructed.gather(of_reconstructions), self.generated.gather(of_samples)])


class SampleJudge(Part):
    """A part that judges generated samples, which the model decodes in one pass with its reconstructions."""

    #: The number of samples at each step.
    draws: int

    def choose_sources(self, prior_codes: Tensor, total: int) -> Tensor | None:
        """Choose which samples are translations, whose codes are those of real images. Every rank must choose the same.

        Args:
            prior_codes: (draws, h) draws from the prior, which the other samples are decoded from.
            total: The size of the whole batch.

        Returns:
            (draws,) rows of the batch, with −1 for a draw from the prior. None if there is no translation.
        """
        return None


class Step(CodeStep):
    """What a term is given. Its tensors are the whole batch's, with gradients, on any number of devices.

    Args:
        batch: This rank's rows.
        inputs: Those rows, as the domain prepares them.
        codes: Their (n, h) latent codes.
        decoded: What the decoder has given already.
        decode: (n, h) codes and (n,) labels → the decoder's raw outputs.
        domain: What the rows are.
        slices: Measures the sliced costs.
        posterior: The distribution that the codes were drawn from. By default they have no noise.

    Attributes:
        codes: (N, h) latent codes, with their noise and before any invertible map. Where a code is a map of P places,
            each place is a row, and these are (N · P, h).
        labels: The class index of each row of `codes`.
        local_inputs: This rank's share of `inputs`. The shipped terms work on such shares, and gather their results.
        local_codes: The codes of this rank's images, as the decoder takes them.
        local_posterior: Their distribution.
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
        posterior: Posterior | None = None,
    ) -> None:
        self.batch = batch
        labels = self.gather(batch.labels)
        if codes.ndim > 2:
            labels = labels[:, None].expand(-1, codes.shape[2:].numel()).flatten()
        super().__init__(all_places(self.gather(codes)), labels, slices, batch.classes)
        self.local_inputs = domain.wanted(inputs)
        self.local_codes = codes
        self.local_posterior = posterior or Posterior(codes)
        self.decoded = decoded
        self.domain = domain
        self._decode = decode
        self._prior = slices.prior
        self._results: dict[Callable, Any] = {}

    @cached_property
    def inputs(self) -> Tensor:
        """What the decoder should give back: (N, C, H, W) in [0, 1], or the standardised features of a table."""
        return self.gather(self.local_inputs)

    @cached_property
    def reconstructions(self) -> Tensor:
        """What the decoder gives, in the form of `inputs`. Rows that `decoded_rows` left out are decoded now."""
        if self.decoded.reconstructed.count == self.batch.total:
            outputs = self.decoded.outputs[: len(self.local_codes)]
            return self.gather(self.domain.copies(outputs))
        return self.gather(self._decode_as_inputs(self.local_codes, self.batch.labels))

    @cached_property
    def local_targets(self) -> Tensor:
        """The inputs of which this rank's decoded outputs begin with the reconstructions."""
        return self.decoded.reconstructed.of(self.local_inputs).to(self.decoded.outputs.dtype)

    def draws(self, count: int) -> tuple[Tensor, Tensor]:
        """Decode new draws from the prior.

        Args:
            count: How many.

        Returns:
            The (count, ...) samples in the form of `inputs`, and the (count,) labels that they were decoded with.
        """
        require(self.local_codes.ndim == 2, NO_SAMPLES)
        rows = Rows(count, self.batch.total, self.codes.device)
        labels = rows.of(self.batch.labels)
        samples = self._decode_as_inputs(self._prior.sample(count)[rows.local], labels)
        return rows.gather(samples), rows.gather(labels)

    def gather(self, values: Tensor) -> Tensor:
        """Join (n, ...) values of each rank's rows into (N, ...) values of the whole batch."""
        return gather_rows(values, self.batch.total)

    def once(self, compute: Callable[["Step"], Any]) -> Any:
        """The result of `compute(step)`, which is computed once for all the terms that need it."""
        if compute not in self._results:
            self._results[compute] = compute(self)
        return self._results[compute]

    def _decode_as_inputs(self, codes: Tensor, labels: Tensor) -> Tensor:
        with seeded(int(torch.randint(2**62, ())), device=codes.device):  # dropout must not set the ranks' draws apart
            return self.domain.copies(self._decode(codes, labels))


def run_terms(terms: Mapping[str, nn.Module], step: CodeStep, seed: int, number: int) -> dict[str, Tensor]:
    """Run each term on a step, with random draws of its own that are alike on all ranks. Call it in a `seeded` block.

    Args:
        terms: By their names.
        step: What they are given.
        seed: The run's seed.
        number: The batch's number.

    Returns:
        Each term's unweighted scalar.
    """
    values = {}
    for name, term in terms.items():
        reseed(seed, _STREAMS.get(name, f"term {name}"), number, device=step.codes.device)
        value = term(step)
        if not isinstance(value, Tensor) or value.ndim:
            found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else f"a {type(value).__name__}"
            raise InputError(f"the term {name} ({type(term).__name__}) must return a tensor of one number, not {found}")
        values[name] = value
    return values


def weighted_sum(terms: Mapping[str, nn.Module], values: Mapping[str, Any]) -> Any:
    """Add up the loss.

    Args:
        terms: By their names. One without a `weight` counts once.
        values: The unweighted scalars of some or all of them.

    Returns:
        Their weighted sum.
    """
    return sum(getattr(terms[name], "weight", 1.0) * value for name, value in values.items())


def check_terms(terms: Iterable[object]) -> None:
    """Refuse anything that is no module, or whose weight is not one number."""
    for term in terms:
        if not isinstance(term, nn.Module):
            raise InputError(f"a term must be an instance of torch.nn.Module, not {term!r:.80}")
        weight = getattr(term, "weight", 1.0)
        is_number = isinstance(weight, int | float) or getattr(weight, "ndim", None) == 0
        require(is_number, f"the weight of the term {logged_name(term)} must be one number, not {weight!r:.80}")


def with_user_terms(
    terms: Mapping[str, nn.Module], modules: Iterable[nn.Module], context: Context
) -> dict[str, nn.Module]:
    """Add the terms of a user's modules. A name that is taken gets a number, as in `apart` and `apart_2`.

    Args:
        terms: The terms so far, by their names.
        modules: Parts, and plain modules that are each one term.
        context: What the parts are told.

    Returns:
        All terms, by their names.
    """
    named = dict(terms)
    for module in modules:
        added = module.loss_terms(context) if isinstance(module, Part) else {logged_name(module): module}
        for stem, term in added.items():
            name = stem
            suffixes = itertools.count(2)
            while name in named or name in _RESERVED:
                name = f"{stem}_{next(suffixes)}"
            named[name] = term
    return named
