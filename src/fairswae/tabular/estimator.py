"""A scikit-learn transformer whose codes hide a group."""

import math
import secrets
import threading
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils._param_validation import Interval
from sklearn.utils.validation import check_is_fitted, validate_data

from fairswae._support.errors import require, warn
from fairswae._support.lightning import silenced
from fairswae._support.seeding import seeded
from fairswae.autoencoder.module import FairSWAE
from fairswae.autoencoder.networks import VectorDecoder, VectorEncoder
from fairswae.autoencoder.terms.target import TargetHead
from fairswae.formats.tables.groups import Groups
from fairswae.objectives import USWB
from fairswae.sliced import Gaussian, LearnedSlices, SpreadDirections
from fairswae.tabular.audit.certificate import parity_bound
from fairswae.tabular.data.guessing import find_id
from fairswae.tabular.data.sources import Source, all_training, groups_of
from fairswae.tabular.data.table import MemoryTable
from fairswae.tabular.data.values import as_frame, beside, is_indexed, spread_vectors
from fairswae.tabular.keyed_noise import keyed_codes, noise_by_id, row_hashes
from fairswae.training.schedules import WarmupDecay

#: Small tables stop after so many epochs, and tiny ones after so many steps for each row.
MAX_EPOCHS, STEPS_PER_ROW = 200, 2
MAX_COMPONENTS = 1024
# Training draws from the global generators, so two threads must not train at once.
_TRAINING = threading.RLock()


def table_model(dim: int = 2, max_leak: float | None = 0.55) -> FairSWAE:
    """The model of the config `table`. Larger codes get more directions, and slices that seek the differences."""
    return FairSWAE(
        VectorEncoder(),
        VectorDecoder(),
        Gaussian(dim),
        SpreadDirections(8 if dim <= 2 else 4 * dim),
        USWB(),
        kappa1=1.0,
        kappa2=5.5,
        kappa2_warmup=0.25,
        optimizer=partial(torch.optim.AdamW, lr=0.02, betas=(0.9, 0.99), weight_decay=0.8),
        schedule=WarmupDecay(),
        score_samples=2000,
        slicer=None if dim <= 2 else LearnedSlices(),
        code_noise=0.1,
        decoded_rows=256,
        target=TargetHead(weight=10.0, parity=2.9, snap=True),
        max_leak=max_leak,
        jitter=0.03,
    )


class FairEncoder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Turns rows into a few numbers, from which the group can hardly be read, but a target still can.

    X may be a data frame with numbers, dates, categories and missing values, or an array such as of embeddings.

    Args:
        n_components: The size of a code. Small ones hide best. By default 2, or more for a target of many classes.
        max_leak: The highest AUC with which the group may be read from the codes, where 0.5 is guessing.
            It holds for each group against the rest. A miss gives a warning, and so do too few rows to be sure.
        max_steps: Of training. A table of under about 10,000 rows takes fewer.
        validation_fraction: The share of each group that is held out to measure the leak.
        random_state: With a number, `fit` repeats, and so does `transform` of the same table.
            With None, every call of `transform` draws new noise.

    Attributes:
        leak_: The most readable group's AUC, on held-out rows that did not steer training. NaN if they were too few.
        leak_interval_: Its 95% interval.
        groups_: The names of the groups.
        columns_: For each column, a phrase that says how it was read.
        model_: The trained `FairSWAE`. Its weights give codes without noise, so keep it as private as the table.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sensitive_features": True}
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "n_components": [Interval(Integral, 1, MAX_COMPONENTS, closed="both"), None],
        "max_leak": [Interval(Real, 0.5, 1, closed="both")],
        "max_steps": [Interval(Integral, 1, None, closed="left")],
        "validation_fraction": [Interval(Real, 0, 1, closed="neither")],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        n_components: int | None = None,
        *,
        max_leak: float = 0.55,
        max_steps: int = 1000,
        validation_fraction: float = 0.15,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_components, self.max_leak, self.max_steps = n_components, max_leak, max_steps
        self.validation_fraction, self.random_state = validation_fraction, random_state

    def fit(self, X: Any, y: Any = None, sensitive_features: Any = None) -> Self:
        """Learn codes that keep `y` and hide `sensitive_features`, whose columns are crossed if it has several."""
        self._validate_params()
        frame = self._table(X, reset=True)
        require(len(frame) > 1, "X has 1 sample, which is too few")
        target = None if y is None else beside(frame, y, "y", indexed=is_indexed(X))
        require(target is None or target.shape[1] == 1, "y must be one column")
        if sensitive_features is None:
            warn("no sensitive_features were given, so the codes hide nothing. In a Pipeline, enable metadata routing")
            groups = Groups(["even rows", "odd rows"], np.arange(len(frame)) % 2)
        else:
            groups = groups_of(beside(frame, sensitive_features, "sensitive_features", indexed=is_indexed(X)))
        own = None if target is None else target.iloc[:, 0]
        source = Source("X", frame, groups, own, all_training(len(frame)), id_column=find_id(frame, list(frame)))
        data = MemoryTable(source, test_fraction=0, val_fraction=float(self.validation_fraction))
        data.verbose = False
        seed = (
            secrets.randbits(31)
            if self.random_state is None
            else int(check_random_state(self.random_state).randint(2**31))
        )
        data.split_seed = seed
        data.setup()
        classes = len(data.target_names or ())
        dim = self.n_components or min(max(math.ceil(math.log2(max(classes, 1))), 2), 8)
        model = table_model(int(dim), None if sensitive_features is None else float(self.max_leak))
        model.seed = seed
        rows = len(data.splits["train"])
        _train(
            model, data, min(int(self.max_steps), MAX_EPOCHS * max(rows // data.batch_size, 1), STEPS_PER_ROW * rows)
        )
        self.model_, self.groups_ = model, [] if sensitive_features is None else list(data.class_names)
        self.columns_ = {name: data.account[name] for name in frame if name in data.account}
        self.leak_ = math.nan
        self.leak_interval_: tuple[float, ...] = (math.nan, math.nan)
        if model.hiding is not None:
            self.leak_ = float(model.hiding.leak) or math.nan
            self.leak_interval_ = tuple(map(float, model.hiding.interval))
        self._seen = np.unique(row_hashes(self._rows_of(frame)), return_counts=True)
        self._n_features_out, self._names, self._key = int(dim), list(frame), model.weights_digest()
        return self

    def transform(self, X: Any, row_ids: Any = None) -> NDArray[np.float32]:
        """The (N, n_components) codes, with their noise. This needs no group.

        With `row_ids`, a row's noise depends on its id and its values alone. It then gets the same code in every
        call, alone or among others, and equal rows with other ids get other codes. A service should give them.
        """
        rows, model = self._rows(X), self.model_
        if row_ids is None:
            if len(rows) == 1 and self.random_state is not None and self.groups_:
                warn("encoded one at a time, equal rows get equal codes, which can leak the group. Give row_ids")
            return keyed_codes(model.encode, rows, secrets.token_hex() if self.random_state is None else self._key)
        ids = beside(as_frame(X), [row_ids] if np.ndim(row_ids) == 0 else row_ids, "row_ids", indexed=is_indexed(X))
        require(ids.shape[1] == 1 and not ids.isna().any(axis=None), "row_ids must be one id for each row")
        means, spread = self._posterior(rows)
        names = [str(int(own) if isinstance(own, float) and own.is_integer() else own) for own in ids.iloc[:, 0]]
        return model.maps(means + spread * noise_by_id(rows, names, self._key, means.shape[1])).numpy()

    def parity_bound(self, X: Any, sensitive_features: Any) -> float:
        """A parity gap that, with 95% confidence, no model of the codes can exceed between any two groups.

        It holds for rows drawn like these, each encoded once, with noise that the receiver cannot predict. `fit`
        must not have seen these rows. More of them, and of the smallest group above all, give a lower bound.
        """
        rows = self._rows(X)
        groups = groups_of(beside(as_frame(X), sensitive_features, "sensitive_features", indexed=is_indexed(X)))
        if not hasattr(self, "_seen"):
            warn("this encoder does not know its training rows. The bound holds only if X has none of them")
        elif _has_training_rows(row_hashes(rows), *self._seen):
            warn("X holds training rows, on which the codes can look fairer than they are. Use rows that fit never saw")
        known = groups.labels >= 0
        means, spread = self._posterior(rows[known])
        return parity_bound(means, spread, torch.from_numpy(groups.labels[known]))

    def _posterior(self, rows: NDArray[np.floating]) -> tuple[torch.Tensor, float]:
        """The (N, h) means of the rows' codes, and the standard deviation of their noise."""
        means, spread = self.model_.posterior_of_rows(torch.from_numpy(np.array(rows, np.float32)))
        return means, float(spread or 0)

    def _rows(self, X: Any) -> NDArray[np.floating]:
        check_is_fitted(self, "model_")
        return self._rows_of(self._table(X, reset=False).set_axis(self._names, axis=1))

    def _rows_of(self, frame: pd.DataFrame) -> NDArray[np.floating]:
        assert self.model_.columns is not None
        return self.model_.columns.rows(frame, "X")

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        frame = as_frame(X)
        flat = not hasattr(X, "columns") and not isinstance(X, dict) and frame.shape[1] == 1 and np.ndim(X) == 1
        require(not flat, "Expected a 2D array, got a 1D array. Reshape your data with X.reshape(-1, 1) or (1, -1)")
        require(frame.shape[1], f"X has 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required.")
        require(len(frame), f"X has 0 sample(s) (shape={frame.shape}) while a minimum of 1 is required.")
        named = hasattr(X, "columns")
        validate_data(self, X if named else np.empty((0, frame.shape[1])), reset=reset, skip_check_array=True)
        return spread_vectors(frame, () if reset else self._names)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags


def _has_training_rows(hashes: NDArray, seen: NDArray, counts: NDArray) -> bool:
    """New rows can equal training rows too, about as often as those equal each other (Good and Turing)."""
    own, own_counts = np.unique(hashes, return_counts=True)
    if np.array_equal(own, seen) and np.array_equal(own_counts, counts):
        return True
    expected = len(hashes) * 2 * ((counts == 2).sum() + 1) / counts.sum()
    return bool(np.isin(hashes, seen[counts == 1]).sum() > 1.5 * expected + 4 * math.sqrt(expected) + 1)


def _train(model: FairSWAE, data: MemoryTable, steps: int) -> None:
    with _TRAINING, silenced(), seeded(model.seed, "fit"), torch.inference_mode(False), torch.enable_grad():
        trainer = Trainer(
            accelerator="cpu",
            devices=1,
            max_steps=steps,
            barebones=True,
            limit_val_batches=0,
            use_distributed_sampler=False,
            plugins=[LightningEnvironment()],  # one process, even inside a job of many
        )
        try:
            trainer.fit(model, datamodule=data)
        except SystemExit:
            if trainer.interrupted and not trainer.received_sigterm:  # Lightning's answer to Ctrl-C
                raise KeyboardInterrupt from None
            raise
    model.trainer = None  # it leads to the rows
    model.zero_grad()
    model.eval().requires_grad_(False)
