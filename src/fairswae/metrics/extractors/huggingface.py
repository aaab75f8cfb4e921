"""Image features from a Hugging Face model, such as DINOv2."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from PIL import Image
from torch import Tensor

from fairswae._support.errors import InputError, import_extra, require
from fairswae.metrics.extractors.base import Extractor

MIN_SIDE, MAX_SIDE = 16, 2048
# Papers that report "FD-DINOv2" mean ViT-L/14 at this size.
PUBLISHED_DINOV2 = {"width": 1024, "side": 224}


class HuggingFaceFeatures(Extractor):
    """A vision model's pooled output, or its class token. No code from the hub is run.

    A processor that would crop the centre resizes the whole image to that size instead.

    Args:
        name: A model on the hub, such as "facebook/dinov2-small", or a folder that holds one. With "@98" after
            it, images are resized to 98 × 98 pixels, bicubically, in place of the model's own size.
    """

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name

    def load(self) -> str:
        transformers = import_extra("transformers", "huggingface")
        (source, side), options = split_side(self.name), {"trust_remote_code": False}
        if source.startswith("~"):
            source = str(Path(source).expanduser())
        try:
            with _quiet(transformers.logging):
                self.processor = transformers.AutoImageProcessor.from_pretrained(source, **options)
                model, report = transformers.AutoModel.from_pretrained(source, output_loading_info=True, **options)
        except Exception as error:  # the hub, the file formats and the model classes each have their own
            cause = str(error).strip().partition("\n")[0][:300]
            raise InputError(f"cannot load the Hugging Face image model {self.name}: {cause}") from error
        # Layers that the files lack are left random. A classifier's files often lack the pooler.
        missing = sorted(key for key in report["missing_keys"] if "pooler" not in key)
        require(not missing, f"{self.name} lacks some of its weights, such as {missing[:1]}")
        if report["missing_keys"]:
            model.pooler = None
        self.network = getattr(model, "vision_model", model).float()
        self.projection = getattr(model, "visual_projection", None)
        if self.projection is not None:
            self.projection.float()
        if getattr(self.processor, "do_center_crop", False):
            self.processor.size, self.processor.do_center_crop = self.processor.crop_size, False
        self._options: dict[str, bool] = {}
        if side is not None:
            self._resize_to(side)
        self.caption = Path(source).absolute().name + (f", {side} px" if side else "")
        if "dinov2" in model.config.model_type:
            self.frechet_name, self.kernel_name = "FD-DINOv2", "KD-DINOv2"
            if {"width": model.config.hidden_size, "side": side or 224} != PUBLISHED_DINOV2:
                self.remark = "Published DINOv2 distances use ViT-L/14 at 224 pixels, and do not compare with these."
            else:
                self.remark = (
                    "dgm-eval resizes DINOv2's position embeddings with an offset, and its FD can differ by 2%."
                )
        return f"{type(self.processor).__name__}{self.processor.to_json_string()}{model.config.to_json_string()}"

    def _resize_to(self, side: int) -> None:
        sized = {"size": {"height": side, "width": side}, "resample": Image.Resampling.BICUBIC, "do_resize": True}
        if hasattr(self.processor, "crop_pct"):  # ConvNeXt's takes one side only, and crops unless this is 1
            sized |= {"size": {"shortest_edge": side}, "crop_pct": 1.0}
        self.processor = type(self.processor).from_dict(self.processor.to_dict() | sized)
        if "interpolate_pos_encoding" in inspect.signature(self.network.forward).parameters:
            self._options = {"interpolate_pos_encoding": True}

    def extract(self, images: Tensor) -> Tensor:
        inputs = self.processor(list(images.cpu()), return_tensors="pt", input_data_format="channels_first")
        output = self.network(pixel_values=inputs["pixel_values"].to(images.device), **self._options)
        pooled = getattr(output, "pooler_output", None)
        if pooled is None:
            states = output.last_hidden_state
            pooled = states[:, 0] if states.ndim == 3 else states.flatten(2).mean(2)
        return pooled if self.projection is None else self.projection(pooled)


def split_side(name: str) -> tuple[str, int | None]:
    """A model's name or folder, and the input size that follows it.

    >>> split_side("facebook/dinov2-small@98")
    ('facebook/dinov2-small', 98)
    """
    source, at, side = name.rpartition("@")
    if not at or "/" in side or Path(name).expanduser().is_dir():
        return name, None
    valid = side.isdecimal() and len(side) < 9 and MIN_SIDE <= int(side) <= MAX_SIDE
    require(valid, f"the size after @ in {name} must be a number of pixels from {MIN_SIDE} to {MAX_SIDE}")
    return source, int(side)


@contextmanager
def _quiet(logging: Any) -> Iterator[None]:
    """Silence the account of loaded and unused weights, which `load` checks itself."""
    level, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if bars:
            logging.enable_progress_bar()
