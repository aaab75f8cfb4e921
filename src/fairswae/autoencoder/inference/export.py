"""The encoder and the decoder as ONNX files."""

import copy
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import torch
from torch import Tensor, nn

from fairswae import __version__
from fairswae._support.errors import InputError, import_extra, require
from fairswae._support.files import atomic_path
from fairswae.autoencoder.model import NOT_BUILT, Autoencoder
from fairswae.config.specs import describe


class _Method(nn.Module):
    """One method of a model, as a module."""

    def __init__(self, model: Autoencoder, name: str) -> None:
        super().__init__()
        self.model, self.name = model, name

    def forward(self, first: Tensor, labels: Tensor | None = None) -> Tensor:
        first = self.model.domain.exported(first) if self.name == "to_codes" else first
        return getattr(self.model, self.name)(*([first] if labels is None else [first, labels]))


def export_onnx(model: Autoencoder, folder: str | Path) -> list[Path]:
    """Write encoder.onnx (`images` → `codes`) and decoder.onnx (`codes` → `images`), and return their paths.

    Both take float32 batches of any size, with images in [0, 1]. A label-given decoder also takes int64
    `labels`. Each file's metadata has the class names and the prior, as JSON. The encoder adds the code's noise.

    For a table, `rows` stands in place of `images`, and the metadata has its `columns` too.
    """
    nodes_of = import_extra("onnxscript", "onnx").ir.traversal.RecursiveGraphIterator
    require(model.image_shape, NOT_BUILT)
    images, codes = torch.zeros(3, *model.image_shape), torch.zeros(3, model.prior.dim)
    labels = {"labels": torch.zeros(3, dtype=torch.long)} if model.conditional else {}
    noun = model.domain.noun
    programs = {
        "encoder": _convert("encoder", _Method(model, "to_codes"), {noun: images}, "codes"),
        "decoder": _convert("decoder", _Method(model, "from_codes"), {"codes": codes} | labels, noun),
    }
    facts = {"class_names": model.class_names, "prior": describe(model.prior), "fairswae": __version__}
    facts |= model.domain.export_facts()
    paths = [Path(folder, f"{name}.onnx").expanduser() for name in programs]
    with ExitStack() as drafts:  # neither file is replaced before both are written
        for program, path in zip(programs.values(), paths, strict=True):
            program.model.metadata_props.update({key: json.dumps(value) for key, value in facts.items()})
            for node in nodes_of(program.model.graph):
                node.metadata_props.clear()  # stack traces, with the paths of this computer
            drafts.enter_context(atomic_path(path)).write_bytes(program.model_proto.SerializeToString())
    return paths


def _convert(name: str, network: _Method, inputs: dict[str, Tensor], output: str) -> torch.onnx.ONNXProgram:
    network = copy.deepcopy(network).cpu().float().eval()
    for weight in network.parameters():
        weight.data = weight.data.contiguous()  # ONNX knows no channels-last layout
    batch = torch.export.Dim("batch", max=2**31)  # an older torch needs a bound
    try:
        with _quiet():
            program = torch.onnx.export(
                network,
                tuple(inputs.values()),
                input_names=list(inputs),
                output_names=[output],
                dynamic_shapes=[{0: batch} for _ in inputs],
                dynamo=True,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().partition("\n")[0][:300]
        raise InputError(f"torch cannot turn this {name} into ONNX: {cause}") from error
    assert program is not None
    # Where a network fixes the batch size, torch does not fail but exports it for that size alone.
    fixed = any(value.shape is None or isinstance(value.shape[0], int) for value in program.model.graph.inputs)
    require(not fixed, f"this {name} fixes the batch size when it is traced. Write x.shape[0] in place of len(x)")
    return program


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence the exporter's remarks on its own workings."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
