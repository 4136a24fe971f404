import json

import pytest

from compare.sweep.journal import open_journal, read_rows
from ocp.errors import InputError


def line(row, /, **changes):
    place = {"sweep": "abc", "row": row, "total_rows": 3, "case": row, "grid": [3]}
    names = dict.fromkeys(("scenario", "vehicle", "solver", "status"), "x")
    return json.dumps(place | names | {"parameters": {"k": row}, "format_version": 1} | changes)


def test_a_file_cut_anywhere_resumes_with_nothing_lost_or_doubled(tmp_path):
    file, whole = tmp_path / "rows.jsonl", "".join(line(row) + "\n" for row in range(3))
    edges = [len(line(0)) + step for step in range(-2, 15)]
    for size in [*range(15), *edges, len(whole) - 2, len(whole) - 1, len(whole)]:
        file.write_bytes(whole[:size].encode())
        with open_journal(file, "abc") as journal:
            journal.append(line(row) for row in range(3) if not journal.has(row))
        assert file.read_text() == whole


def test_an_editor_s_changes_and_repeated_rows_do_no_harm(tmp_path):
    file = tmp_path / "rows.jsonl"
    file.write_bytes(f"\ufeff{line(2)}\r\n\r\n{line(0)}\r\n{line(2)}\r\n\0\0\0".encode())
    assert [row["row"] for row in read_rows(file)] == [2, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (line(0, sweep="other"), "different sweep"),
        (line(0, sweep="other")[:40], "not a row"),
        (line(0, format_version=2), "format 2"),
        (line(0, row=7), "not a row"),
        ("my notes", "not a row"),
        (f"{line(0)}\r{line(1)}\r", "not a row"),
        (f"{line(0)}\n{line(1)},{line(2)}", "line 2 is not a row"),
        ('{"a": 1}\n', "not a row"),
        (f"{line(0)}\n{line(1)[:30]}\n{line(2)}\n", "line 2 is damaged"),
    ],
)
def test_what_is_not_this_sweep_s_is_left_alone(tmp_path, content, message):
    file = tmp_path / "rows.jsonl"
    file.write_text(content)
    with pytest.raises(InputError, match=message), open_journal(file, "abc"):
        pass
    assert file.read_bytes() == content.encode()


def test_a_second_run_on_one_file_is_refused_until_the_first_ends(tmp_path):
    file = tmp_path / "new" / "rows.jsonl"
    with open_journal(file, "abc") as first:
        first.append([line(0)])
        with pytest.raises(InputError, match="another sweep"), open_journal(file, "abc"):
            pass
    with open_journal(file, "abc") as second:
        assert second.count == 1
