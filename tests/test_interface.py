"""All that a release offered, as public_api.txt records it, still works."""

from pkgutil import resolve_name

import interface
import pytest

from fairswae.config.keys import parameters

RELEASED = interface.RECORD.read_text(encoding="utf-8").splitlines()


def test_every_released_call_still_fits():
    calls = {line: interface.signature(line.partition("(")[0]) for line in RELEASED if "(" in line}
    assert {line: broken for line, now in calls.items() if (broken := interface.breaks(line, now))} == {}


def test_every_released_flag_config_and_key_is_still_there():
    now = {*interface.flags(), *interface.configs(), *interface.config_keys()}
    assert [
        line for line in RELEASED if "(" not in line and not line.startswith(("import ", "part ")) and line not in now
    ] == []


def test_a_part_that_a_config_has_replaced_takes_every_key_of_the_released_one():
    now = dict(line.rsplit(" ", 1) for line in interface.parts())
    released = [line.rsplit(" ", 1) for line in RELEASED if line.startswith("part ")]
    lost = {part: {*parameters(resolve_name(kind))} - {*parameters(resolve_name(now[part]))} for part, kind in released}
    assert released
    assert {part: keys for part, keys in lost.items() if keys} == {}


def test_every_released_import_path_still_resolves():
    assert all(resolve_name(line.split()[1]) for line in RELEASED if line.startswith("import "))


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ("f(a, b=1, d=0, *, c=2, e=0)", []),
        ("f(a=0, b=1, c=2)", []),
        ("f(a, d=0, b=1, *, c=2)", ["b"]),
        ("f(a, *, b=1, c=2)", ["b"]),
        ("f(a, b=3, *, c=2)", ["b"]),
        ("f(a, b=1)", ["c"]),
        ("f(a, b=1, *, c=2, d)", ["d"]),
    ],
)
def test_an_added_option_is_no_break_but_a_moved_changed_lost_or_required_one_is(now, broken):
    assert interface.breaks("f(a, b=1, *, c=2)", now) == broken
