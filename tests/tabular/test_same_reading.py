"""The same row always gets the same reading, and so the same code."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sklearn
import torch
from hypothesis import given, settings, strategies as st
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from fairswae import FairEncoder, InputError, load
from fairswae.data import VectorTable

RNG = np.random.default_rng(0)
COUNT = 120
DAYS = pd.Series(pd.date_range("2020-01-01", periods=COUNT))
GROUP = np.arange(COUNT) % 2
IDS = np.array([f"p{number}" for number in range(COUNT)])
VALUES = pd.DataFrame(
    {
        "rate": RNG.integers(200, 3000, COUNT) / 1000,
        "pay": RNG.integers(500, 5000, COUNT),
        "joined": DAYS,
        "owner": RNG.random(COUNT) < 0.5,
        "flag": RNG.integers(2, size=COUNT),
        "town": RNG.choice(["Köln", "Oslo", None], COUNT),
        "gaps": np.where(RNG.random(COUNT) < 0.3, np.nan, RNG.integers(100, size=COUNT)),
        "vector": list(RNG.normal(size=(COUNT, 3)).astype(np.float32)),
    }
)
#: Most of these cells could be read in two ways by themselves.
WRITTEN = VALUES.assign(
    rate=[f"{value:.3f}".replace(".", ",") for value in VALUES.rate],
    pay=[f"{value:,}".replace(",", ".") for value in VALUES.pay],
    joined=DAYS.dt.strftime("%d/%m/%Y"),
)
SPELLINGS = {
    "written": WRITTEN,
    "values": VALUES,
    "swapped": VALUES.assign(owner=VALUES.owner.astype(float), flag=VALUES.flag.astype(bool), joined=DAYS.dt.date),
    "text": VALUES.assign(vector=[row.tolist() for row in VALUES.vector]).astype(str),
}
CONTAINERS = {
    "frame": lambda frame: frame,
    "objects": lambda frame: frame.astype(object),
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow dtypes": lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    "dict": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_dict("records"),
    "structured": lambda frame: frame.to_records(index=False),
    "with more": lambda frame: frame.assign(notes=[[1] * (1 + row) for row in range(len(frame))]),
}


def encoder():
    return FairEncoder(max_steps=3, max_leak=1.0, random_state=0)


@pytest.fixture(scope="module")
def fitted():
    return pickle.loads(pickle.dumps(encoder().fit(WRITTEN, sensitive_features=GROUP)))


def test_the_written_table_is_read_as_its_values(fitted):
    rows = fitted.model_.columns.rows(WRITTEN)
    np.testing.assert_allclose(rows[:, :3], np.c_[VALUES.rate, VALUES.pay, 7305 + np.arange(COUNT)], rtol=1e-6)


@pytest.mark.parametrize("container", CONTAINERS)
def test_any_subset_order_and_container_gives_the_same_codes_for_the_same_ids(fitted, container):
    wanted = fitted.transform(WRITTEN, row_ids=IDS)

    @settings(max_examples=12)
    @given(
        st.sampled_from(list(SPELLINGS)),
        st.lists(st.integers(0, COUNT - 1), min_size=1, max_size=3),
        st.permutations(list(VALUES)),
    )
    def check(spelling, rows, columns):
        table = CONTAINERS[container](SPELLINGS[spelling].iloc[rows][columns])
        np.testing.assert_allclose(fitted.transform(table, row_ids=IDS[rows]), wanted[rows], atol=1e-5)

    check()


def test_a_missing_column_and_a_comma_that_training_never_saw_are_refused(fitted):
    with pytest.raises(InputError, match=r"lacks columns .* 'pay'"):
        fitted.transform(VALUES.rename(columns={"pay": "wage"}).to_dict("list"))
    with pytest.raises(InputError, match="'1,364' may mark thousands or decimals"):
        fitted.transform(VALUES[:2].assign(gaps="1,364"))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.float16])
def test_arrays_and_tensors_go_by_position_in_any_layout(dtype):
    rows = torch.randint(-8, 8, (40, 4)).to(dtype) / 4
    fitted = encoder().fit(list(rows), sensitive_features=GROUP[:40])
    array = rows.float().numpy()
    wanted = fitted.transform(array, row_ids=IDS[:40])
    for same in (
        rows,
        array[::-1, ::-1].copy()[::-1, ::-1],
        np.asfortranarray(array),
        array.astype(">f8"),
        array.tolist(),
    ):
        np.testing.assert_allclose(fitted.transform(same, row_ids=IDS[:40]), wanted, atol=1e-5)
    assert fitted.model_.encode(array[::-1]).shape == (40, 2)
    assert fitted.parity_bound(array[::-1] + 1, GROUP[:40]) > 0


def test_ids_reach_fit_transform_and_a_routed_pipeline():
    alone = encoder().fit(VALUES, sensitive_features=GROUP).transform(VALUES[5:6], row_ids="p5")
    np.testing.assert_allclose(encoder().fit_transform(VALUES, None, GROUP, row_ids=IDS)[5:6], alone, atol=1e-5)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(encoder().set_transform_request(row_ids=True), LogisticRegression())
        pipeline.fit(VALUES, VALUES.flag, sensitive_features=GROUP, row_ids=IDS)
        among = pipeline.predict_proba(VALUES, row_ids=IDS)
        np.testing.assert_allclose(pipeline.predict_proba(VALUES[5:6], row_ids=["p5"]), among[5:6], atol=1e-4)


CELLS = {
    "batch of one": lambda row: row[None],
    "bfloat16": lambda row: torch.from_numpy(row).bfloat16(),
    "numpy's scalars": lambda row: str(list(row)),
    "quoted": lambda row: str(list(map(str, row))),
    "nested": lambda row: str([row.tolist()]),
    "repr": repr,
    "tensor's repr": lambda row: repr(torch.from_numpy(row)),
}
VECTORS = (RNG.integers(-64, 64, (COUNT, 3)) / 16).astype(np.float32)


def stored(data):
    data.setup()
    return data.splits["train"].whole.rows


@pytest.mark.parametrize("cell", CELLS)
def test_embeddings_in_one_column_are_read_however_they_were_printed(cell):
    frame = pd.DataFrame({"vector": pd.Series([None, *map(CELLS[cell], VECTORS[1:])], dtype=object), "group": GROUP})
    wanted = np.r_[np.full((1, 3), np.nan), VECTORS[1:]]
    np.testing.assert_array_equal(stored(VectorTable.from_frame(frame, "group")), wanted)
    if isinstance(frame.vector[1], str):
        frame.to_parquet("rows.parquet")
        np.testing.assert_array_equal(stored(VectorTable("rows.parquet", "group")), wanted)


def test_parquet_may_hold_tensors_nulls_and_uneven_lists_that_are_dropped():
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(VECTORS[:, None])
    lists = pa.array([None, *([row] for row in VECTORS[1:].tolist())])
    uneven = pa.array([[1] * (1 + row % 3) for row in range(COUNT)])
    pytest.importorskip("pyarrow.parquet").write_table(
        pa.table({"a": tensors, "b": lists, "tokens": uneven, "group": GROUP}), "rows.parquet"
    )
    rows = stored(VectorTable("rows.parquet", "group", drop="Tokens"))
    np.testing.assert_array_equal(rows[1:], np.c_[VECTORS, VECTORS][1:])
    assert np.isnan(rows[0]).tolist() == [False] * 3 + [True] * 3
    with pytest.raises(InputError, match="'tokens' differ in length"):
        stored(VectorTable("rows.parquet", "group"))


def test_bands_and_lists_of_words_stay_categories():
    frame = pd.DataFrame({"age": ["[18-25]", "[26-60]"] * 60, "tags": [["a", "b"], ["c", "d"]] * 60, "group": GROUP})
    frame.to_parquet("rows.parquet")
    stored(data := VectorTable("rows.parquet", "group"))
    assert data.columns.category_names == ["age", "tags_0", "tags_1"]


def test_lists_that_cannot_be_read_are_named_and_too_long_ones_refused():
    frame = VALUES[["rate"]].assign(group=GROUP, vector=[f"{{{row};1}}" for row in range(COUNT)])
    with pytest.warns(UserWarning, match="'vector' is left out"):
        stored(VectorTable.from_frame(frame, "group"))
    with pytest.raises(InputError, match="'vector', the table has more than the limit"):
        VectorTable.from_frame(frame.assign(vector=[np.zeros(20_000)] * COUNT), "group")


@pytest.mark.parametrize(("name", "said"), [("a.npz", "numpy.save"), ("a.pt", "numpy.save"), ("a.npy", "as float32")])
def test_files_of_other_arrays_say_what_to_save(name, said):
    with Path(name).open("wb") as file:
        np.save(file, np.zeros((9, 2), "V2")) if name == "a.npy" else np.savez(file, VECTORS)
    with pytest.raises(InputError, match=said):
        stored(VectorTable(name, "group"))


QUICK = ["--data.group_column=group", "--model.score_samples=20", "--model.max_leak=null"]
RUN = "checkpoints/table/version_0"


def test_a_file_of_one_row_gets_the_code_that_the_row_has_in_its_table(cli):
    ids = ["-17", "+4915112", "1234567890123456789", *IDS[3:]]
    table = WRITTEN.drop(columns="vector").assign(group=GROUP, messageId=ids)
    table.to_csv("all.tsv", sep="\t", decimal=",", index=False)
    cli("fit", "--config=table", "--data.csv=all.tsv", *QUICK, "--trainer.max_steps=2")

    def codes(frame, **options):
        frame.to_csv("some.csv", index=False, **options)
        said = cli("encode", RUN, "some.csv", "--output=codes.csv").err
        return pd.read_csv("codes.csv", dtype={"messageId": str}, index_col=0), said

    wanted, _ = codes(table, sep="\t", decimal=",")
    assert wanted.index.tolist() == ids
    for row in np.flatnonzero(VALUES.pay > 1000)[:3]:
        alone, _ = codes(table[row : row + 1].assign(gaps=table.gaps.astype("Int64")), sep="\t")
        np.testing.assert_allclose(alone, wanted[row : row + 1], atol=1e-5)
    np.testing.assert_allclose(codes(VALUES.drop(columns="vector").assign(messageId=ids))[0], wanted, atol=1e-5)
    assert len(codes(table.iloc[[0, 0]].assign(messageId=["ann", "Ann"]))[0].drop_duplicates()) == 2
    assert "Give the file an id column" in codes(table[:1].drop(columns="messageId"))[1]


def test_fine_tuning_reads_a_table_as_its_source_did(cli):
    table = VALUES[["rate", "pay", "town"]].assign(group=GROUP)
    table.to_csv("first.csv", index=False)
    cli("fit", "--config=table", "--data.csv=first.csv", *QUICK, "--trainer.max_steps=20")

    def tuned(name, frame, warning):
        frame.to_csv(f"{name}.csv", index=False)
        flags = [f"--init_from={RUN}", f"--data.csv={name}.csv", f"--name={name}", "--trainer.max_steps=1"]
        assert warning in " ".join(cli("fit", *flags).err.split())
        return load(f"checkpoints/{name}/version_0")

    source = load(RUN)
    rarer = table.drop(table.index[table.town == source.columns.categories[2][0].title()][5:])
    turned = tuned("turned", rarer[["town", "pay", "group", "rate"]].assign(extra=rarer.pay), "does not take 'extra'")
    before, after = (model.encode(table, torch.Generator().manual_seed(0)) for model in (source, turned))
    assert (before - after).abs().mean() < 0.05 * before.std()

    other = tuned("other", table.rename(columns={"rate": "height"}), "'rate'. So it is read anew")
    moved = [(other.encoder.layers[at].weight - source.encoder.layers[at].weight).abs().mean() for at in (0, 2)]
    assert moved[0] > 50 * moved[1]
