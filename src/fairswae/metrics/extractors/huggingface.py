"""Image features from a Hugging Face model, such as DINOv2."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torch import Tensor

from fairswae.errors import InputError, require
from fairswae.extras import import_extra
from fairswae.metrics.extractors.base import Extractor


class HuggingFaceFeatures(Extractor):
    """A vision model's pooled output, or its class token. No code from the hub is run.

    A processor that would crop the centre resizes the whole image to that size instead.

    Args:
        name: A model on the hub, such as "facebook/dinov2-small", or a folder that holds one.
    """

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name

    def load(self) -> str:
        transformers = import_extra("transformers", "huggingface")
        source, options = self.name, {"trust_remote_code": False}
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
        if "dinov2" in model.config.model_type:
            self.frechet_name, self.kernel_name = "FD-DINOv2", "KD-DINOv2"
        return f"{type(self.processor).__name__}{self.processor.to_json_string()}{model.config.to_json_string()}"

    def extract(self, images: Tensor) -> Tensor:
        inputs = self.processor(list(images.cpu()), return_tensors="pt", input_data_format="channels_first")
        output = self.network(pixel_values=inputs["pixel_values"].to(images.device))
        pooled = getattr(output, "pooler_output", None)
        if pooled is None:
            states = output.last_hidden_state
            pooled = states[:, 0] if states.ndim == 3 else states.flatten(2).mean(2)
        return pooled if self.projection is None else self.projection(pooled)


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
