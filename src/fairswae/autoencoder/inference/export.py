"""A model as files that need no fairswae: ONNX, or a program for torch alone."""

import copy
import io
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import torch
from torch import Tensor, nn

from fairswae import __version__
from fairswae._support.errors import InputError, import_extra, require, warn
from fairswae._support.files import atomic_path, write_json
from fairswae.autoencoder.codes.swirl import swirled
from fairswae.autoencoder.inference.card import model_card
from fairswae.autoencoder.model import NOT_BUILT, Autoencoder
from fairswae.config.specs import describe

CARD = "card.json"
_LABELS = torch.zeros(3, dtype=torch.long)


class _Method(nn.Module):
    """One method of a model, as a module."""

    def __init__(self, model: Autoencoder, name: str) -> None:
        super().__init__()
        self.model, self.name = model, name

    def forward(self, first: Tensor, labels: Tensor | None = None) -> Tensor:
        first = self.model.domain.exported(first) if self.name == "to_codes" else first
        return getattr(self.model, self.name)(*([first] if labels is None else [first, labels]))


class _Generator(nn.Module):
    """(N,) labels → N images, drawn as `sample` draws them."""

    def __init__(self, model: Autoencoder) -> None:
        super().__init__()
        self.sampler = None if model.sampler_name == "prior" else model.sampler
        self.knows_classes = model.knows_classes
        self.model = copy.copy(model)  # without the parts that only encode or train
        wanted = ("decoder", "prior", "flow")
        self.model._modules = {name: part for name, part in model._modules.items() if name in wanted}

    def forward(self, labels: Tensor) -> Tensor:
        model = self.model
        if self.knows_classes:  # a label that is no class is an error, and not some other image
            labels = torch.arange(len(model.class_names), device=labels.device).index_select(0, labels)
        if self.sampler is None:
            codes = model.prior.draw(labels.shape[0]).to(model.prior.anchor)
        else:
            codes = swirled(self.sampler.traced(labels), model.turns)
        return model.from_codes(codes, *[labels] * model.conditional)


def export_torch(model: Autoencoder, folder: str | Path) -> list[Path]:
    """Write generator.pt2 and card.json, and return their paths.

    `torch.export.load(path).module()` takes (N,) int64 class indices, and draws N images in [0, 1] from torch's
    generator. A model that knows no classes ignores the labels' values.
    """
    require(model.image_shape, NOT_BUILT)
    require(model.domain.has_pictures, f"a model of {model.domain.noun} is used by its encoder: export it as onnx")
    shapes = [{0: torch.export.Dim("batch", max=2**31)}]
    try:
        with _quiet():
            program = torch.export.export(_plain(_Generator(model)), (_LABELS,), dynamic_shapes=shapes, strict=False)
    except Exception as error:
        raise InputError(f"torch cannot export this generator: {str(error).strip().splitlines()[0]:.300}") from error
    for node in program.graph.nodes:
        node.meta.pop("stack_trace", None)  # with the paths of this computer
    paths, content = [Path(folder, name).expanduser() for name in ("generator.pt2", CARD)], io.BytesIO()
    with _quiet():
        torch.export.save(program, content)
    with atomic_path(paths[0]) as draft:
        draft.write_bytes(content.getbuffer())
        write_json(paths[1], model_card(model))
    return paths


def export_onnx(model: Autoencoder, folder: str | Path) -> list[Path]:
    """Write encoder.onnx (`images` → `codes`) and decoder.onnx (`codes` → `images`), and return their paths.

    Both take float32 batches of any size, with images in [0, 1]. A label-given decoder also takes int64
    `labels`. Each file's metadata has the class names and the prior, as JSON. The encoder adds the code's noise.

    For a table, `rows` stands in place of `images`, and the metadata has its `columns` too.

    Beside them go card.json and, for images, generator.onnx (`labels` → `images`), which draws as `sample` does.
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
    if model.domain.has_pictures:
        try:
            programs["generator"] = _convert("generator", _Generator(model), {"labels": _LABELS}, noun)
        except InputError as error:  # a prior or a sampler of the user's own
            warn(f"no generator.onnx is written: {error}")
            Path(folder, "generator.onnx").expanduser().unlink(missing_ok=True)  # it would be another model's
    facts = {"class_names": model.class_names, "prior": describe(model.prior), "fairswae": __version__}
    facts |= model.domain.export_facts()
    paths = [Path(folder, f"{name}.onnx").expanduser() for name in programs]
    with ExitStack() as drafts:  # neither file is replaced before both are written
        for program, path in zip(programs.values(), paths, strict=True):
            program.model.metadata_props.update({key: json.dumps(value) for key, value in facts.items()})
            for node in nodes_of(program.model.graph):
                node.metadata_props.clear()  # stack traces, with the paths of this computer
            drafts.enter_context(atomic_path(path)).write_bytes(program.model_proto.SerializeToString())
        write_json(paths[0].with_name(CARD), model_card(model))
    return paths[:2]


def _plain(network: nn.Module) -> nn.Module:
    network = copy.deepcopy(network).cpu().float().eval().requires_grad_(False)
    for weight in network.parameters():
        weight.data = weight.data.contiguous()  # ONNX knows no channels-last layout
    return network


def _convert(name: str, network: nn.Module, inputs: dict[str, Tensor], output: str) -> torch.onnx.ONNXProgram:
    network = _plain(network)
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
