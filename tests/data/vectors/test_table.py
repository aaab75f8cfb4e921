from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from tables import people
from torch.testing import assert_close

from fairswae import InputError
from fairswae.data import VectorTable


def read(path, group="group", **options):
    data = VectorTable(path, group, **{"target_column": "hired"} | options)
    data.setup()
    return data


def features(data, split="train"):
    rows = torch.arange(len(data.splits[split]))
    return data.columns(data.splits[split].take(rows, rows))


def titled(frame, path):
    Path(path).write_text("Staff survey\n\n" + frame.to_csv(index=False).replace("\n", "\n\n", 3), encoding="utf-8")


SAVED = {
    "european.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252"),
    "unicode.txt": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "shouted.csv": lambda frame, path: frame.rename(columns=str.upper).to_csv(path, index=False),
    "titled.csv": titled,
    "packed.csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "lines.jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "columns.parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_alike_however_it_was_saved(name):
    frame = people()
    frame.loc[::9, "swing"] = np.nan
    SAVED[name](frame, name)
    clean, data = VectorTable.from_frame(frame, "group", "hired"), read(name)
    clean.setup()
    assert (data.class_names, data.target_names) == (["a", "b"], ["no", "yes"])
    assert_close(features(data), features(clean))
    assert_close(data.splits["test"].targets, clean.splits["test"].targets)


@pytest.mark.parametrize(
    "style", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%m/%d/%y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y"]
)
@pytest.mark.parametrize("time", ["", " %H:%M"])
def test_dates_are_read_in_any_usual_style(style, time):
    dates = pd.Series(pd.date_range("2000-01-01", periods=600, freq="36h" if time else "D"))
    people().assign(joined=dates.dt.strftime(style + time).mask(dates.index == 3)).to_csv("rows.csv", index=False)
    days = read("rows.csv").columns.rows(pd.read_csv("rows.csv"))[:, -1]
    np.testing.assert_array_equal(days, np.where(dates.index == 3, np.nan, np.arange(600) * (1.5 if time else 1)))


def test_dates_whose_day_could_be_the_month_are_refused():
    people().assign(joined=["01/02/2024", "03/04/2024"] * 300).to_csv("rows.csv", index=False)
    with pytest.raises(InputError, match=r"'joined', '0./0./2024' may have the day or the month first"):
        read("rows.csv")


@pytest.mark.parametrize(
    "spell",
    [
        lambda value: f"({-value})" if value < 0 else value,
        lambda value: f"{-value}-" if value < 0 else value,
        lambda value: f"{value} €".replace(".", ","),
        lambda value: f"{value:.0%}",
    ],
)
def test_a_spreadsheets_formatting_leaves_a_number_a_number(spell):
    frame = people()
    frame.to_csv("clean.csv", index=False)
    frame.assign(swing=frame["swing"].map(spell)).to_csv("rows.csv", index=False)
    assert_close(features(read("rows.csv")), features(read("clean.csv")))


def test_it_says_how_each_column_is_read_and_no_label_is_a_feature(capsys):
    frame = people().assign(same=1, joined=pd.date_range("2020-01-01", periods=600))
    frame.loc[:59, "height"] = np.nan
    frame.to_csv("rows.csv", index=False)
    data = read("rows.csv")
    assert not {"id", "group", "hired"} & set(data.columns.names)
    told = {"id": "the id", "height": "numbers, 1", "town": "2 categories", "joined": "dates", "group": "the group"}
    assert all(data.account[name].startswith(words) for name, words in told.items()), data.account
    assert "town: 2 categories" in capsys.readouterr().err


def test_the_preparation_is_found_on_the_training_rows_alone():
    frame = people().assign(split=["train"] * 500 + ["test"] * 100)
    frame.loc[500:, ["height", "town"]] = 1e4, "Oslo"
    frame.to_csv("rows.csv", index=False)
    data = read("rows.csv", val_fraction=0)
    assert [len(data.splits[name]) for name in ("train", "test")] == [500, 100]
    assert data.columns.scales[0][0] == pytest.approx(frame["height"][:500].median())
    assert (data.columns.rows(frame[500:])[:, data.columns.names.index("town")] == -1).all()
    assert features(data, "test").isfinite().all()


def test_features_turn_back_into_their_rows():
    data = VectorTable.from_frame(people(), "group")
    data.setup()
    rows = torch.from_numpy(data.columns.rows(people(seed=1))).float()
    assert_close(data.columns.invert(data.columns(rows)[:, : data.columns.rebuilt]), rows, atol=1e-3, rtol=1e-4)


def test_groups_are_crossed_and_banded():
    frame = people()
    frame.to_csv("rows.csv", index=False)
    data = read("rows.csv", "town,height", bands={"height": [170]}, test_fraction=0, val_fraction=0)
    counts = frame.groupby(["town", frame["height"] >= 170]).size()
    assert sorted(data.splits["train"].labels.bincount().tolist()) == sorted(counts)


def test_embeddings_take_their_groups_from_a_second_file():
    np.save("embeddings.npy", np.random.default_rng(0).normal(size=(600, 12)))
    people().to_csv("labels.csv", index=False)
    assert read("embeddings.npy", labels="labels.csv").row_shape == (12,)
    people(599).to_csv("labels.csv", index=False)
    with pytest.raises(InputError, match=r"has 600 rows, but .* has 599"):
        read("embeddings.npy", labels="labels.csv")


def test_with_no_file_it_is_adult_with_its_official_test_rows():
    data = VectorTable(val_fraction=0)
    data.setup()
    assert [len(data.splits[name]) for name in ("train", "test")] == [32_561, 16_281]
    assert (data.class_names, len(data.columns.names)) == (["Female", "Male"], 13)
    assert data.splits["train"].targets.sum() == 7841


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": None}, "--data.group_column=NAME"),
        ({"group": "groop"}, "Did you mean 'group'"),
        ({"group": "height"}, "too many to compare"),
        ({"group": "hired"}, "both the group and the target"),
        ({"drop": ["height", "swing", "skill", "town"]}, "no column is left"),
    ],
)
def test_wrong_columns_are_refused_by_name(options, message):
    people().to_csv("rows.csv", index=False)
    with pytest.raises(InputError, match=message):
        read("rows.csv", **options)
