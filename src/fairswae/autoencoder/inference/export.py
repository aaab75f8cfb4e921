"""A model as files that need no fairswae: ONNX, or a program for torch alone."""

import copy
import io
import json
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from fairswae import __version__
from fairswae._support.errors import InputError, import_extra, require, warn
from fairswae._support.files import atomic_path, write_json
from fairswae.autoencoder.codes.secret_noise import traced_nonces
from fairswae.autoencoder.inference.card import model_card
from fairswae.autoencoder.inference.portable import untie_from_cpu
from fairswae.autoencoder.model import NOT_BUILT, NOT_CONDITIONAL, Autoencoder
from fairswae.config.specs import describe

CARD = "card.json"
#: The size of the example batch that a graph is traced with.
_EXAMPLES = 3
_LABELS = torch.zeros(_EXAMPLES, dtype=torch.long)
_MAX_BATCH = 2**31  # an older torch needs a bound
#: The height and the width that a graph for any size is traced with. They share no factor with a stride.
_EXAMPLE_SIZE = (77, 115)


class _Graph(nn.Module):
    """Base of the exported modules, each of which runs one path through a model."""

    def __init__(self, model: Autoencoder) -> None:
        super().__init__()
        self.model = model

    def checked(self, labels: Tensor) -> Tensor:
        """The labels, by a lookup that fails for one that is no class. ONNX would count −1 from the end."""
        classes = len(self.model.class_names)
        return torch.arange(classes, device=labels.device).index_select(0, torch.where(labels < 0, classes, labels))


class _Encoder(_Graph):
    """N rows → (N, h) codes, with their secret noise."""

    key: Tensor

    def __init__(self, model: Autoencoder) -> None:
        super().__init__(model)
        self.register_buffer("key", model.noise_key())

    def forward(self, rows: Tensor) -> Tensor:
        inputs = self.model.domain.exported(rows)
        if self.model.active_noise is None:
            return self.model.to_codes(inputs)
        return self.model.to_secret_codes(inputs, self.key, traced_nonces(inputs))


class _Decoder(_Graph):
    """(N, h) codes, and (N,) labels if the decoder is conditional → N rows."""

    def forward(self, codes: Tensor, labels: Tensor | None = None) -> Tensor:
        return self.model.from_codes(codes, None if labels is None else self.checked(labels))


class _Translator(_Graph):
    """(N, C, H, W) images of any size, and (N,) labels → their translations."""

    def __init__(self, model: Autoencoder) -> None:
        super().__init__(_reduced(model, model.encoder))

    def forward(self, images: Tensor, labels: Tensor) -> Tensor:
        return self.model.translated(images, self.checked(labels))


class _Generator(_Graph):
    """(N,) labels → N images, drawn as `sample` draws them."""

    def __init__(self, model: Autoencoder) -> None:
        super().__init__(_reduced(model, nn.Identity()))
        self.sampler = model.fitted_sampler
        self.knows_classes = model.knows_classes

    def forward(self, labels: Tensor) -> Tensor:
        model = self.model
        if self.knows_classes:
            labels = self.checked(labels)
        if self.sampler is None:
            codes = model.prior.draw(labels.shape[0]).to(model.prior.anchor)
        else:
            codes = model.maps.symmetries(self.sampler.traced(labels))
        return model.from_codes(codes, labels)


def _reduced(model: Autoencoder, encoder: nn.Module) -> Autoencoder:
    """A model without the modules that only train, which would be written to the file too."""
    reduced = Autoencoder(encoder, model.decoder, model.prior, domain=model.domain)
    reduced.class_names = model.class_names
    reduced.image_shape = model.image_shape
    reduced.add_module("chain", nn.ModuleList(model.maps))
    return reduced


def export_torch(model: Autoencoder, folder: str | Path) -> list[Path]:
    """Write a generator for torch alone.

    `torch.export.load(path).module()` takes (N,) int64 class indices, and draws N images in [0, 1] from torch's
    generator. A model that knows no classes ignores the labels' values. After `.to(device)` it takes labels there.

    Where a code is a map, it writes a translator instead, from (N, C, H, W) images of any size and (N,) labels.

    Args:
        model: A trained model of images.
        folder: Gets generator.pt2 or translator.pt2, and card.json.

    Returns:
        The paths of those two files.
    """
    require(model.image_shape, NOT_BUILT)
    message = f"a model of {model.domain.noun} is used by its encoder: export it as onnx"
    require("generator" in model.domain.exported_graphs, message)
    graph: nn.Module
    inputs: tuple[Tensor, ...]
    if model.code_stride:
        require(model.conditional, NOT_CONDITIONAL)
        name, graph, inputs = "translator", _Translator(model), (_example_rows(model), _LABELS)
    else:
        name, graph, inputs = "generator", _Generator(model), (_LABELS,)
    shapes = _dynamic_shapes(inputs, any_size=bool(model.code_stride))
    try:
        with _quiet():
            program = torch.export.export(_portable(graph), inputs, dynamic_shapes=shapes, strict=False)
    except Exception as error:
        raise InputError(f"torch cannot export this {name}: {_first_line(error)}") from error
    for node in program.graph.nodes:
        node.meta.pop("stack_trace", None)  # with the paths of this computer
    untie_from_cpu(program)

    content = io.BytesIO()
    with _quiet():
        torch.export.save(program, content)
    program_path = Path(folder, f"{name}.pt2").expanduser()
    card_path = program_path.with_name(CARD)
    with atomic_path(program_path) as draft:
        draft.write_bytes(content.getbuffer())
        write_json(card_path, model_card(model))
    return [program_path, card_path]


def export_onnx(model: Autoencoder, folder: str | Path) -> list[Path]:
    """Write encoder.onnx (`images` → `codes`) and decoder.onnx (`codes` → `images`).

    Both take float32 batches of any size, with images in [0, 1]. A conditional decoder also takes int64 `labels`.
    The encoder adds the code's noise. Each file's metadata has the class names and the prior, as JSON. For a table,
    `rows` stands in place of `images`, and the metadata has its `columns` too.

    Args:
        model: A trained model.
        folder: Gets those two, card.json and, for images, generator.onnx (`labels` → `images`), which draws as
            `sample` does. Where a code is a map, it gets translator.onnx (`images`, `labels` → `translations`)
            instead, and all files take any height and width.

    Returns:
        The paths of the encoder and the decoder.
    """
    nodes_of = import_extra("onnxscript", "onnx").ir.traversal.RecursiveGraphIterator
    require(model.image_shape, NOT_BUILT)
    folder = Path(folder).expanduser()
    noun = model.domain.noun
    rows = _example_rows(model)
    decoder_inputs = {"codes": torch.zeros(_EXAMPLES, model.prior.dim, *model.map_size(rows.shape[1:]))}
    if model.conditional:
        decoder_inputs["labels"] = _LABELS

    programs = {
        "encoder": _convert("encoder", _Encoder(model), {noun: rows}, "codes"),
        "decoder": _convert("decoder", _Decoder(model), decoder_inputs, noun),
    }
    if model.code_stride:
        if model.conditional:
            inputs = {noun: rows, "labels": _LABELS}
            programs["translator"] = _convert("translator", _Translator(model), inputs, "translations")
    elif "generator" in model.domain.exported_graphs:
        try:
            programs["generator"] = _convert("generator", _Generator(model), {"labels": _LABELS}, noun)
        except InputError as error:  # a prior or a sampler that a user wrote
            warn(f"no generator.onnx is written: {error}")

    facts = {"class_names": model.class_names, "prior": describe(model.prior), "fairswae": __version__}
    facts |= model.domain.export_facts()
    with ExitStack() as drafts:  # no file is replaced before all are written
        for name, program in programs.items():
            program.model.metadata_props.update({key: json.dumps(value) for key, value in facts.items()})
            for node in nodes_of(program.model.graph):
                node.metadata_props.clear()  # stack traces, with the paths of this computer
            draft = drafts.enter_context(atomic_path(folder / f"{name}.onnx"))
            draft.write_bytes(program.model_proto.SerializeToString())
        write_json(folder / CARD, model_card(model))
    for name in {"generator", "translator"} - set(programs):
        (folder / f"{name}.onnx").unlink(missing_ok=True)  # it would be another model's
    return [folder / "encoder.onnx", folder / "decoder.onnx"]


def _example_rows(model: Autoencoder) -> Tensor:
    shape = (model.image_shape[0], *_EXAMPLE_SIZE) if model.code_stride else model.image_shape
    return torch.zeros(_EXAMPLES, *shape)


def _dynamic_shapes(inputs: Iterable[Tensor], any_size: bool) -> list[dict[int, Any]]:
    """The axes of each input that are free: the batch, and with `any_size` the height and the width."""
    batch = {0: torch.export.Dim("batch", max=_MAX_BATCH)}
    sides = dict.fromkeys((2, 3), torch.export.Dim.DYNAMIC)
    return [batch | sides if any_size and values.ndim == 4 else batch for values in inputs]


def _portable(graph: nn.Module) -> nn.Module:
    """A frozen copy in float32 on the CPU."""
    graph = copy.deepcopy(graph).cpu().float().eval().requires_grad_(False)
    for weight in graph.parameters():
        weight.data = weight.data.contiguous()  # ONNX knows no channels-last layout
    return graph


def _convert(name: str, graph: _Graph, inputs: dict[str, Tensor], output: str) -> torch.onnx.ONNXProgram:
    try:
        with _quiet():
            program = torch.onnx.export(
                _portable(graph),
                tuple(inputs.values()),
                input_names=list(inputs),
                output_names=[output],
                dynamic_shapes=_dynamic_shapes(inputs.values(), any_size=bool(graph.model.code_stride)),
                dynamo=True,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        raise InputError(f"torch cannot turn this {name} into ONNX: {_first_line(error.__cause__ or error)}") from error
    assert program is not None
    # Where a network fixes the batch size, torch does not fail but exports it for that size alone.
    is_fixed = any(value.shape is None or isinstance(value.shape[0], int) for value in program.model.graph.inputs)
    require(not is_fixed, f"this {name} fixes the batch size when it is traced. Write x.shape[0] in place of len(x)")
    return program


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:300]


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence the exporter's remarks on its workings."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
