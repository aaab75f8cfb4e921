"""A scikit-learn transformer whose codes hide a group."""

import math
import secrets
import threading
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted, validate_data

from fairswae._support.errors import require, warn
from fairswae._support.lightning import silenced
from fairswae._support.seeding import seeded
from fairswae.autoencoder.leak_limit import verdict
from fairswae.autoencoder.module import FairSWAE
from fairswae.autoencoder.networks import VectorDecoder, VectorEncoder
from fairswae.autoencoder.terms.target import TargetHead
from fairswae.data.balancing import at_most
from fairswae.data.sets import RowSet
from fairswae.formats.tables.groups import Groups
from fairswae.metrics.leak import Coded
from fairswae.metrics.neighbours import neighbours_kept
from fairswae.objectives import USWB
from fairswae.sliced import Gaussian, LearnedSlices, SpreadDirections
from fairswae.tabular.audit.certificate import parity_bound
from fairswae.tabular.audit.probes import Inputs
from fairswae.tabular.data.columns import Columns
from fairswae.tabular.data.containers import as_array, as_frame, beside, has_names, is_indexed
from fairswae.tabular.data.guessing import find_id
from fairswae.tabular.data.sources import Source, all_training, groups_of
from fairswae.tabular.data.table import MemoryTable
from fairswae.tabular.data.values import ids_of
from fairswae.tabular.data.vectors import spread_vectors
from fairswae.tabular.eraser import Eraser, fit_eraser
from fairswae.tabular.keyed_noise import ONE_ROW, row_hashes, table_codes, version_1_codes, version_1_codes_by_id
from fairswae.training.schedules import WarmupDecay

#: Small tables stop after so many epochs, and tiny ones after so many steps for each row.
MAX_EPOCHS, STEPS_PER_ROW = 200, 2
MAX_COMPONENTS = 1024
#: The most rows of a split that an `Eraser` learns from, and that `neighbours_kept_` is measured on.
ERASER_ROWS = 50_000
NEIGHBOUR_ROWS = 5000
#: Embeddings whose codes keep a smaller share of their neighbours get a warning, unless a target is what matters.
FEW_NEIGHBOURS = 0.3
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

    A column with a list of numbers in each row, nested or as text, is read as that many columns. A rare or new category
    counts as "other". In later tables, 1 and 0 stand for True and False, and a column that fits only the other decimal
    mark or date order is read in that way. Rows that repeat a measurement and its group stay on one side of the split.

    A pandas Series whose index has the table's labels in another order is joined by that index, with a warning, and
    indices that disagree are refused. Arrays go by position.

    `fit` warns unless every group's leak is within the limit, and its interval ends within 0.015 above it. The
    interval allows for the leak being the highest of several groups and probes. The warning says that the limit was
    missed only if the whole interval lies above it, and otherwise about how many rows would settle it.

    It passes scikit-learn's estimator checks, but for `check_methods_subset_invariance`. Without ids, a row's noise
    depends on the rows that are encoded with it, because otherwise equal rows could be recognised by their codes.

    Args:
        n_components: The size of a code. Small ones hide best. By default 2, or more for a target of many classes.
            With "same", embeddings come back in their own space, changed as little as hiding needs. `y` is not used.
        max_leak: The highest AUC with which the group may be read from the codes, where 0.5 is guessing.
            It holds for each group against the rest. A miss gives a warning, and so do too few rows to be sure.
        max_steps: Of training. A table of under about 10,000 rows takes fewer.
        validation_fraction: The share of each group that is held out to measure the leak.
        random_state: With a number, `fit` repeats, and so does `transform` of the same table.
            With None, every call of `transform` draws new noise.

    Attributes:
        leak_: The most readable group's AUC, on held-out rows that did not steer training. NaN if they were too few.
            With "same", those rows also chose the level of the noise.
        leak_interval_: Its 95% interval.
        neighbours_kept_: The share of a row's ten nearest neighbours in its own group that the codes keep, among up
            to 5,000 of the rows. NaN if they were too few.
        groups_: The names of the groups.
        columns_: For each column, a phrase that says how it was read.
        model_: The trained model. Its weights give codes without noise, so keep it as private as the table.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sensitive_features": True}
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "n_components": [Interval(Integral, 1, MAX_COMPONENTS, closed="both"), StrOptions({"same"}), None],
        "max_leak": [Interval(Real, 0.5, 1, closed="both")],
        "max_steps": [Interval(Integral, 1, None, closed="left")],
        "validation_fraction": [Interval(Real, 0, 1, closed="neither")],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        n_components: int | Literal["same"] | None = None,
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
        frame = _frame(X)
        validate_data(self, _header(X, frame), skip_check_array=True)
        frame = spread_vectors(frame)
        require(len(frame) > 1, "X has 1 sample, which is too few")
        target = None if y is None or self.n_components == "same" else beside(frame, y, "y", indexed=is_indexed(X))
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
        limit = None if sensitive_features is None else float(self.max_leak)
        self.leak_ = math.nan
        self.leak_interval_: tuple[float, ...] = (math.nan, math.nan)
        self.model_: Any = (self._fit_eraser if self.n_components == "same" else self._fit_codes)(data, limit, seed)

        self.groups_ = [] if sensitive_features is None else list(data.class_names)
        self.columns_ = {name: data.account[name] for name in frame if name in data.account}
        self._names = list(frame)
        rows = self.model_.columns.rows(frame, "X")
        self._seen = np.unique(row_hashes(rows), return_counts=True)
        self._measure_neighbours(rows, groups.labels, has_target=target is not None)
        return self

    def _fit_codes(self, data: MemoryTable, limit: float | None, seed: int) -> FairSWAE:
        classes = len(data.target_names or ())
        dim = int(self.n_components or min(max(math.ceil(math.log2(max(classes, 1))), 2), 8))
        model = table_model(dim, limit)
        model.seed = seed
        rows = len(data.splits["train"])
        steps = min(int(self.max_steps), MAX_EPOCHS * max(rows // data.batch_size, 1), STEPS_PER_ROW * rows)
        _train(model, data, steps)
        if model.hiding is not None:
            self.leak_ = float(model.hiding.leak) or math.nan
            self.leak_interval_ = tuple(map(float, model.hiding.interval))
        self._n_features_out = dim
        return model

    def _fit_eraser(self, data: MemoryTable, limit: float | None, seed: int) -> Eraser:
        columns = data.columns
        assert columns is not None
        others = [name for name, kind in zip(columns.names, columns.kinds, strict=True) if kind != "number"]
        require(not others, f'n_components="same" is for numbers, such as embeddings, but not for {others!s:.200}')
        train, held_out = (_some_rows(data.splits[name], len(data.class_names)) for name in ("train", "val"))
        with _TRAINING, seeded(seed, "eraser"), torch.inference_mode(False):
            model, leak = fit_eraser(columns, train, held_out, data.class_names, limit or 1.0, int(self.max_steps))
        if limit is not None:
            self.leak_ = leak.worst
            self.leak_interval_ = leak.interval
            if doubt := verdict(leak, limit, data.class_names, len(data.splits["val"])):
                warn(doubt)
        self._n_features_out = len(columns.names)
        return model

    def _measure_neighbours(self, rows: NDArray[np.floating], labels: NDArray, has_target: bool) -> None:
        known = np.flatnonzero(labels >= 0)
        chosen = np.sort(np.random.default_rng(0).permutation(known)[:NEIGHBOUR_ROWS])
        rows = rows[chosen].astype(np.float32)
        codes = self._outputs(table_codes(self.model_, rows))
        before = Inputs(self.model_.columns, rows, rows[:0])
        after = Inputs(Columns.plain(codes.shape[1]), codes, codes[:0])
        every_row = torch.ones(len(rows), dtype=torch.bool)
        kept = neighbours_kept(before.positions(), after.positions(), torch.from_numpy(labels[chosen]), every_row)
        self.neighbours_kept_ = math.nan if kept is None else kept.mean
        if has_target or not before.are_embeddings or not self.neighbours_kept_ < FEW_NEIGHBOURS:
            return
        advice = 'To get embeddings back, pass n_components="same"'
        if isinstance(self.model_, Eraser):
            advice = "Hiding costs that much where the limit is low, or the groups differ in content. Raise max_leak"
        warn(f"the codes keep only {self.neighbours_kept_:.0%} of each row's ten nearest neighbours. {advice}")

    def transform(self, X: Any, row_ids: Any = None) -> NDArray[np.float32]:
        """Encode rows, with secret noise. This needs no group.

        Args:
            X: N rows. Columns that have names are found by them, in any order.
            row_ids: N ids. A row's noise then depends on its id and its values alone, so it gets the same code in
                every call, alone or among others. Equal rows with other ids get other codes. A service needs them.

        Returns:
            (N, n_components) codes.
        """
        rows = self._rows(X)
        model = self.model_
        repeats = self.random_state is not None
        ids = None if row_ids is None else _ids(X, row_ids)
        if ids is None and len(rows) == 1 and repeats and self.groups_:
            warn(f"{ONE_ROW}. Give row_ids")

        if model.noise_version > 1:
            return self._outputs(table_codes(model, rows, ids, repeats))
        key = model.weights_digest()
        if ids is not None:
            return version_1_codes_by_id(model, rows, ids, key).numpy()
        return version_1_codes(model.encode, rows, key if repeats else secrets.token_hex()).numpy()

    def fit_transform(
        self, X: Any, y: Any = None, sensitive_features: Any = None, row_ids: Any = None
    ) -> NDArray[np.float32]:
        """Fit, and encode the same rows. The arguments are those of `fit` and `transform`."""
        return self.fit(X, y, sensitive_features).transform(X, row_ids)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The names of the codes' columns. With "same", they are those of the input's."""
        names = super().get_feature_names_out(input_features)
        return np.array(self.model_.columns.names, object) if isinstance(self.model_, Eraser) else names

    def _outputs(self, codes: torch.Tensor) -> NDArray[np.float32]:
        return (self.model_.decode(codes) if isinstance(self.model_, Eraser) else codes).numpy()

    def parity_bound(self, X: Any, sensitive_features: Any) -> float:
        """A parity gap that, with 95% confidence, no model of the codes can exceed between any two groups.

        It holds for rows drawn like these, each encoded once, with noise that the receiver cannot predict. `fit`
        must not have seen these rows. More of them, and of the smallest group above all, give a lower bound.

        The total variation distance between two groups' codes is sampled, on up to 200 groups and 60,000 rows. That
        estimate errs high on average, and one row moves it by at most 1/n of its group, so McDiarmid's inequality
        applies. The risk is shared among the pairs of groups, and a tenth of it covers the sampling.
        """
        rows = self._rows(X)
        groups = groups_of(beside(as_frame(X), sensitive_features, "sensitive_features", indexed=is_indexed(X)))
        if not hasattr(self, "_seen"):
            warn("this encoder does not know its training rows. The bound holds only if X has none of them")
        elif _has_training_rows(row_hashes(rows), *self._seen):
            warn("X holds training rows, on which the codes can look fairer than they are. Use rows that fit never saw")
        known = groups.labels >= 0
        means, spread = self.model_.posterior_of_rows(torch.from_numpy(np.array(rows[known], np.float32, order="C")))
        return parity_bound(means, float(spread or 0), torch.from_numpy(groups.labels[known]))

    def _rows(self, X: Any) -> NDArray[np.floating]:
        """Read a table as `fit` read its own: by name if both have names, and otherwise by position."""
        check_is_fitted(self, "model_")
        columns = self.model_.columns
        frame = _frame(X)
        header = _header(X, frame)
        both_have_names = hasattr(self, "feature_names_in_") and any(isinstance(name, str) for name in header)
        if not both_have_names and not (has_names(X) and set(columns.names) <= set(frame)):
            validate_data(self, header, reset=False, skip_check_array=True)
            frame = frame.set_axis(getattr(self, "feature_names_in_", frame.columns), axis=1)
            frame = spread_vectors(frame, untouched=self._names)
            require(frame.shape[1] == len(self._names), "the lists in X have another length than those that fit saw")
            frame = frame.set_axis(self._names, axis=1)
        return columns.rows(frame, "X")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags


def _frame(X: Any) -> pd.DataFrame:
    frame = as_frame(X)
    is_flat = not has_names(X) and frame.shape[1] == 1 and np.ndim(as_array(X, "X")) == 1
    require(not is_flat, "Expected a 2D array, got a 1D array. Reshape your data with X.reshape(-1, 1) or (1, -1)")
    require(frame.shape[1], f"X has 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required.")
    require(len(frame), f"X has 0 sample(s) (shape={frame.shape}) while a minimum of 1 is required.")
    return frame


def _header(X: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """No rows, under the columns as scikit-learn should see them: with numbers for names if X has none."""
    if isinstance(X, pd.DataFrame):
        return X.iloc[:0]
    return frame.iloc[:0] if has_names(X) else pd.DataFrame(np.empty((0, frame.shape[1])))


def _ids(X: Any, row_ids: Any) -> list[str]:
    if np.ndim(row_ids) == 0:
        row_ids = [row_ids]
    if isinstance(row_ids, list | tuple):  # NumPy would round long numbers
        row_ids = np.array(row_ids, object)
    ids = beside(as_frame(X), row_ids, "row_ids", indexed=is_indexed(X))
    require(ids.shape[1] == 1 and not ids.isna().any(axis=None), "row_ids must be one id for each row")
    return ids_of(ids.iloc[:, 0])


def _some_rows(rows: RowSet, groups: int) -> Coded:
    chosen = at_most(rows.labels, [max(ERASER_ROWS // groups, 1)] * groups, "eraser")
    return Coded(rows.take(chosen, chosen), rows.labels[chosen])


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
