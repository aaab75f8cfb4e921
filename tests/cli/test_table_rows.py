"""No row of a table is lost, mismatched or overwritten."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fairswae import FairEncoder, InputError, audit_codes
from fairswae.data import VectorTable

RNG = np.random.default_rng(0)
CREW = pd.Series(RNG.choice(["early", "late"], 200), name="crew")
STAFF = pd.DataFrame({"pay": RNG.normal(5 * (CREW == "late")), "hours": RNG.normal(size=200)}).round(3)
RUN = "checkpoints/table/version_0"


@pytest.fixture(autouse=True)
def linear_probe(monkeypatch):
    """The other two are slow, and add nothing where the pay gives the crew away."""
    from fairswae.tabular.audit import auditor

    monkeypatch.setattr(auditor, "PROBES", {key: auditor.PROBES[key] for key in ("linear", "boosted")})


def read(table, **options):
    table.to_csv("staff.csv", index=False)
    data = VectorTable("staff.csv", **{"group_column": "crew"} | options)
    data.setup()
    return data


def fit(cli, table, *flags):
    table.to_csv("staff.csv", index=False)
    quick = ["--trainer.max_steps=2", "--model.score_samples=20", "--model.max_leak=null"]
    cli("fit", "--config=table", "--data.csv=staff.csv", "--data.group_column=crew", *quick, *flags)


def encoded(cli, file):
    cli("encode", RUN, file, "--output=codes.csv")
    return pd.read_csv("codes.csv", dtype=str, keep_default_na=False)


def leak(*arguments, **options):
    return audit_codes(*arguments, **options)["codes"]["leak"]


@pytest.mark.parametrize("name", ["labels", "test_csv", "val_csv"])
def test_predict_replaces_no_file_of_the_data(cli, name):
    (CREW if name == "labels" else STAFF.join(CREW)).to_csv("other.csv", index=False)
    fit(cli, STAFF if name == "labels" else STAFF.join(CREW), f"--data.{name}=other.csv")
    before = Path("other.csv").read_bytes()
    cli("predict", f"--ckpt_path={RUN}", "--output=./other.csv", fails="would overwrite")
    assert Path("other.csv").read_bytes() == before


def test_a_first_row_that_holds_a_columns_name_is_a_row():
    data = read(STAFF.assign(smoker=["smoker", "never"] * 100), group_column="smoker")
    assert (data.class_names, sum(map(len, data.splits.values()))) == (["never", "smoker"], 200)
    assert read(STAFF.assign(group=CREW, role=["group", "solo"] * 100), group_column="group").class_names == [
        "early",
        "late",
    ]


def test_rows_of_missing_values_keep_their_numbers_and_ids_come_back_as_they_were(cli):
    ids = ["007", *(f"{number:03}" for number in range(7, 206))]
    fit(cli, STAFF.join(CREW).assign(badge_id=ids))
    assert encoded(cli, "staff.csv").badge_id.tolist() == ids
    gappy = STAFF.shift(1).mask(STAFF.index.to_series() == 50)
    for missing in ("NA", ""):
        Path("new.csv").write_text(gappy.to_csv(index=False, na_rep=missing) + ",\n,\n\n")
        assert encoded(cli, "new.csv").row.tolist() == [str(number) for number in range(1, 201)]
    long = [90_000_000_000_000_001 + number for number in range(199)]
    STAFF.assign(badge_id=pd.array([*long, None], "Int64")).to_parquet("new.parquet")
    assert encoded(cli, "new.parquet").badge_id.tolist() == [*map(str, long), ""]


def test_a_file_of_labels_is_joined_by_its_id_or_refused():
    table = STAFF.join(CREW).assign(worker_id=[f"W-{number}" for number in range(200)])
    table[["worker_id", "crew"]][::-1].to_csv("crews.csv", index=False)
    rows = read(table.drop(columns="crew"), labels="crews.csv").splits["train"]
    pay = rows.whole.rows[rows.indices, 0]
    assert ((pay > 2.5) == (rows.labels.numpy() == 1)).mean() > 0.95
    with pytest.raises(InputError, match="same 'worker_id' once each"):
        read(table.drop(columns="crew").replace("W-7", "W-700"), labels="crews.csv")


def test_a_series_is_joined_by_its_index_and_an_array_by_position():
    shuffled = STAFF.sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="matched by their index"):
        assert leak(shuffled.to_numpy(), CREW, X=shuffled) > 0.99
    assert leak(shuffled.to_numpy(), CREW[shuffled.index]) > 0.99
    with pytest.raises(InputError, match="different indices"):
        FairEncoder().fit(STAFF[1:], sensitive_features=CREW[:-1].set_axis(range(500, 699)))


@pytest.mark.parametrize("form", [list, np.array, lambda row: str(list(row)), lambda row: str(np.array(row))])
def test_vectors_in_one_column_are_numbers(form):
    lists = pd.DataFrame({"embedding": [form(row) for row in STAFF.to_numpy().tolist()]})
    assert leak(lists, CREW) > 0.99
    columns = read(lists.join(CREW)).columns
    assert columns.rows(lists[:3]) == pytest.approx(STAFF[:3].to_numpy())


def test_repeated_rows_stay_on_one_side_but_a_telling_category_is_still_found():
    noise, visits = RNG.normal(size=(200, 5)), RNG.integers(200, size=1500)
    with pytest.warns(UserWarning, match="rows repeat others"):
        assert leak(noise[visits], CREW.to_numpy()[visits]) < 0.7
        data = read(pd.DataFrame(noise).add_prefix("x").join(CREW).iloc[visits])
    train, test = ({*data.splits[name].whole.rows[data.splits[name].indices, 0]} for name in ("train", "test"))
    assert not train & test
    assert leak((CREW == "late").to_numpy()[:, None] + 0.5, CREW) == 1
