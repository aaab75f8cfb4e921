"""A file of labels is joined by ids as they were typed, or the join says that it cannot."""

import numpy as np
import pandas as pd
import pytest

from fairswae import InputError
from fairswae.data import VectorTable

COUNT = 60
NUMBERS = np.arange(COUNT)
GROUP = np.random.default_rng(0).integers(2, size=COUNT)
SHUFFLED = np.random.default_rng(1).permutation(COUNT)
NAMES = [f"u{number}" for number in NUMBERS]


def joined(rows, labels, index=False, **options):
    """The features' names, if each row has got its own group."""
    pd.DataFrame(rows).assign(x=GROUP + 0.5).to_csv("rows.csv", index=index)
    labels.to_csv("labels.csv", index=index)
    data = VectorTable("rows.csv", "group", labels="labels.csv", **options)
    data.setup()
    whole = data.splits["train"].whole
    assert (whole.rows[:, -1] - 0.5 == whole.labels.numpy()).all()
    return data.columns.names


def shuffled(columns):
    return pd.DataFrame(columns).assign(group=GROUP).iloc[SHUFFLED]


@pytest.mark.parametrize(
    "ids",
    [
        [str(110101199003070000 + number) for number in range(COUNT)],
        [f"{'aA'[number % 2]}x{number // 2}" for number in NUMBERS],
        ["0" * (number % 2) + str(number // 2) for number in NUMBERS],
        ["NA", "null", "1.0", "1", *NAMES[4:]],
    ],
    ids=["long", "letter case", "zeros", "words"],
)
def test_ids_are_compared_as_typed(ids):
    assert joined({"messageId": ids}, shuffled({"MESSAGE_ID": ids})) == ["x"]


def test_a_named_id_is_found_in_any_letter_case():
    assert joined({"Patient": NAMES}, shuffled({"PATIENT": NAMES}), id_column="patient") == ["x"]


def test_other_columns_that_look_like_ids_do_not_get_in_the_way():
    ids = {"site_id": NUMBERS % 3, "user_id": NAMES}
    assert joined(ids, shuffled(ids)) == ["site_id", "x"]
    assert "x" in joined(ids | {"row": NUMBERS}, shuffled(ids).assign(row=NUMBERS))
    assert "x" in joined(ids, shuffled(ids).reset_index(drop=True), index=True)


def test_two_ids_that_disagree_are_refused_until_one_is_named():
    rows, labels = {"id": NAMES, "batch_id": NAMES}, shuffled({"id": NAMES}).assign(batch_id=NAMES)
    with pytest.raises(InputError, match=r"'id' and 'batch_id' match the rows .* differently"):
        joined(rows, labels)
    assert joined(rows, labels, id_column="id") == ["x"]


def test_pandas_index_joins_unless_one_side_only_counts_its_rows():
    rows = pd.DataFrame(index=2 * NUMBERS)
    assert joined(rows, rows.assign(group=GROUP).iloc[SHUFFLED], index=True) == ["x"]
    rows = pd.DataFrame(index=NUMBERS)
    with pytest.raises(InputError, match="number the rows differently"):
        joined(rows, shuffled(rows), index=True)
    assert joined(rows, shuffled(rows), index=True, id_column="Unnamed: 0") == ["x"]


def test_a_join_by_position_is_said_if_either_file_has_an_id(capsys):
    joined({"id": NAMES}, pd.DataFrame({"group": GROUP}))
    assert "matched by position" in capsys.readouterr().err
