import csv
import errno
import json
import os
import shutil
import subprocess
import sys
import time
from copy import deepcopy
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._publish.folder import atomic
from streamldp._publish.folder.files import OutputFolder
from streamldp._publish.folder.resume import OutputHistory
from streamldp._publish.page import writer as page
from tests.publish.samples import HOSTILE_KEYS, counts, record, released

FILES = ["estimates.csv", "estimates.jsonl", "report.html", "summaries.jsonl", "totals.json"]
ROWS_PER_WINDOW = 3 + 5 + 3
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.fixture(autouse=True)
def syncs(monkeypatch):
    """The inodes that were synced. Waiting for the disk would only slow the tests."""
    inodes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: inodes.append(os.fstat(descriptor).st_ino))
    return inodes


def window(index, final=True, **over):
    return released(record(index, points=3, final=final, **over))


def run(path, *writes, **options):
    with OutputFolder(path, **options) as folder:
        for windows in writes:
            folder.write(windows, counts())


def resumed(path, history, *pending, **options):
    """As a state opens the folder, with these final windows in its last checkpoint."""
    history.pending = pending
    return OutputFolder(path, resume=history, live=True, **options)


def listing(path):
    return sorted(set(os.listdir(path)) - {".live"})


def csv_table(path):
    with open(path / "estimates.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_holds(path, windows):
    assert (path / "estimates.jsonl").read_text() == "".join(each.line + "\n" for each in windows)
    finals = [each.summary_line for each in windows if each.record["final"]]
    assert (path / "summaries.jsonl").read_text().splitlines() == finals
    assert [(row["window_end"], int(row["n"]), row["final"]) for row in csv_table(path)] == [
        (each.record["window_end"], each.record["n"], json.dumps(each.record["final"]))
        for each in windows
        for _ in range(ROWS_PER_WINDOW)
    ]


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_run_leaves_just_its_five_files(tmp_path):
    windows = [window(0), window(1), window(2, final=False)]
    run(tmp_path / "a" / "b", windows)
    assert sorted(os.listdir(tmp_path / "a" / "b")) == FILES
    assert_holds(tmp_path / "a" / "b", windows)
    golden = Path(__file__).parents[1] / "golden" / "totals-1.json"
    assert (tmp_path / "a" / "b" / "totals.json").read_text() == golden.read_text()


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.tuples(st.integers(0, 5), st.booleans()), max_size=4), min_size=1))
def test_the_files_match_a_naive_model_after_every_write(tmp_path_factory, writes):
    path = tmp_path_factory.mktemp("out")
    finals, provisional = {}, {}
    with OutputFolder(path) as folder:
        for number, entries in enumerate(writes):
            windows = []
            for index, final in dict(entries).items():
                if index not in finals:
                    windows.append(window(index, final, n=number))
                    (finals if final else provisional)[index] = windows[-1]
            folder.write(windows, counts())
            still_open = [each for index, each in provisional.items() if index not in finals]
            assert_holds(path, [*finals.values(), *still_open])


def test_parts_stay_out_of_sight_until_their_write_ends(tmp_path):
    run(tmp_path, [window(1)])
    with OutputFolder(tmp_path) as folder:
        for start, shown in ((0, [1]), (3, range(3)), (6, range(6))):
            folder.write([window(start), window(start + 1, final=False)], counts(), is_part=True)
            folder.write([window(start + 1), window(start + 2)], counts(), is_part=True)
            assert_holds(tmp_path, [window(index) for index in shown])
            folder.write([], counts())
        folder.write([window(9)], counts(), is_part=True)
    assert_holds(tmp_path, [window(index) for index in range(9)])
    assert listing(tmp_path) == sorted([*FILES, "summaries-1.jsonl"])


def test_hostile_keys_stay_text_in_the_csv_and_out_of_file_names(tmp_path):
    formulas = ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", '"=1"', "'=1"]
    others = [key for key in HOSTILE_KEYS if key != "=1+1"] + ['a,"b"', "a;b-c", "東京"]
    others.remove(escapes := "\x1b[2Jb\nc\u202e")
    inner = {"a;=1+1;": "a;'=1+1;", "\t=1": r"\t=1", "a\r@b": r"a\r@b"}
    inner[escapes] = r"\x1b[2Jb\nc\u202e"
    run(tmp_path / "out", [window(0, key=key) for key in [*formulas, *others, *inner]])
    keys = [row["key"] for row in csv_table(tmp_path / "out")][::ROWS_PER_WINDOW]
    assert keys == ["'" + key for key in formulas] + others + list(inner.values())
    assert sorted(file.name for file in tmp_path.rglob("*")) == sorted([*FILES, "out"])


def test_an_earlier_run_stays_until_there_is_a_window_to_replace_it(tmp_path):
    run(tmp_path, [window(0), window(1)])
    before = contents(tmp_path)
    with pytest.raises(KeyError), OutputFolder(tmp_path, live=True) as folder:
        folder.write([], Counts(used=1))
        raise KeyError
    assert contents(tmp_path) == before
    run(tmp_path, [window(5)], live=True)
    assert_holds(tmp_path, [window(5)])


def test_a_new_folder_shows_totals_before_the_first_window(tmp_path):
    run(tmp_path, [], live=True)
    assert_holds(tmp_path, [])
    assert "No window has closed" in (tmp_path / "report.html").read_text("utf-8")
    assert json.loads((tmp_path / "totals.json").read_text())["used"] == 327_346


@linux_only
def test_a_folder_in_use_is_refused_and_left_alone(tmp_path):
    with OutputFolder(tmp_path, resume=(history := OutputHistory())) as folder:
        folder.write([window(0)], counts())
        with pytest.raises(StreamLDPError, match="Another run"):
            OutputFolder(tmp_path)
        folder.write([window(1)], counts())
    run(tmp_path, [window(2)], resume=history)
    assert_holds(tmp_path, [window(0), window(1), window(2)])


def test_unusable_paths_are_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "report.html").mkdir()
    for path, cause in [("file", "it is a file"), ("file/x", "directory"), ("", "is a folder")]:
        with pytest.raises(StreamLDPError, match=f"{cause}.*--out"):
            OutputFolder(tmp_path / path)


def test_a_full_disk_is_explained_and_leaves_whole_files(tmp_path, monkeypatch):
    def full(descriptor):
        if os.fstat(descriptor).st_ino == (tmp_path / ".estimates.jsonl.twin").stat().st_ino:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with OutputFolder(tmp_path, live=True) as folder:
        folder.write([window(0)], counts())
        folder.write([window(1)], counts())
        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(StreamLDPError, match=r"No space left.*Free some space"):
            folder.write([window(2)], counts())
    assert_holds(tmp_path, [window(0), window(1)])
    assert listing(tmp_path) == FILES


@linux_only
def test_a_live_write_syncs_each_file_and_the_folder(tmp_path, syncs):
    with OutputFolder(tmp_path, live=True) as folder:
        folder.write([window(0)], counts())
        names = ["summaries.jsonl", "estimates.csv", "estimates.jsonl", "."]
        assert syncs == [(tmp_path / name).stat().st_ino for name in names]


@linux_only
def test_a_write_moves_no_more_bytes_as_the_files_grow(tmp_path):
    def written():
        return int(Path("/proc/thread-self/io").read_text().split()[3])

    if not Path("/proc/thread-self/io").exists():
        pytest.skip("this kernel does not count the bytes that a thread writes")
    costs = []
    with OutputFolder(tmp_path) as folder:
        for index in range(60):
            before = written()
            folder.write([window(index), window(index + 1, final=False)], counts())
            costs.append(written() - before)
    assert 0 < costs[-1] <= 1.01 * costs[3]


def test_without_hard_links_the_files_are_copied(tmp_path, monkeypatch):
    def unsupported(*paths):
        raise OSError(errno.EPERM, "no links")

    monkeypatch.setattr(os, "link", unsupported)
    run(tmp_path, *([window(i), window(i + 1, final=False)] for i in range(4)))
    assert_holds(tmp_path, [*map(window, range(4)), window(4, final=False)])


@linux_only
def test_a_slow_reader_and_a_hard_link_keep_the_version_they_took(tmp_path):
    with OutputFolder(tmp_path / "out") as folder:
        folder.write([window(0), window(1, final=False)], counts())
        before = contents(tmp_path / "out")
        os.link(tmp_path / "out" / "estimates.csv", tmp_path / "kept.csv")
        with open(tmp_path / "out" / "estimates.jsonl", "rb") as reader:
            for index in range(1, 5):
                folder.write([window(index)], counts())
            assert reader.read() == before["estimates.jsonl"]
    assert (tmp_path / "kept.csv").read_bytes() == before["estimates.csv"]
    assert_holds(tmp_path / "out", [window(index) for index in range(5)])


def test_a_file_changed_under_the_run_is_an_error(tmp_path):
    with OutputFolder(tmp_path) as folder:
        folder.write([window(0)], counts())
        (tmp_path / "estimates.csv").write_text("saved by a spreadsheet")
        with pytest.raises(StreamLDPError, match="Another program changed"):
            folder.write([window(1)], counts())


def test_large_twins_are_removed_too(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_SLOW_TO_FREE", 0)
    run(tmp_path, [window(0)], [window(1)])
    assert listing(tmp_path) == FILES


def test_resuming_keeps_finals_once_and_drops_provisionals(tmp_path):
    tricky = window(1, key='"final":false,\n"key":null')
    run(
        tmp_path, [window(0)], [tricky, window(2, final=False)], resume=(history := OutputHistory())
    )
    with resumed(tmp_path, history, window(0), tricky) as folder:
        assert_holds(tmp_path, [window(0), tricky])
        folder.write([window(0, final=False)], counts())
        folder.write([window(0), tricky, window(3)], counts())
    assert_holds(tmp_path, [window(0), tricky, window(3)])
    assert "2026-03-01" in (tmp_path / "report.html").read_text("utf-8")


def test_a_resumed_page_says_when_it_starts_from_fewer_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_RESTORED_WINDOWS", 2)
    run(tmp_path, [window(index) for index in range(5)], resume=(history := OutputHistory()))
    run(tmp_path, [window(5)], resume=history)
    assert "holds the latest records" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("earlier_run", [False, True])
def test_a_kill_at_any_step_is_repaired(tmp_path, monkeypatch, earlier_run):
    """Copies the folder as it stands before each link and rename, and resumes every copy."""
    monkeypatch.setattr(page, "_FIRST_PAUSE", 3_600)
    writes = [[window(0), window(1, final=False)], [window(1), window(2)], [window(3)]]
    if earlier_run:
        run(tmp_path / "out", [window(50), window(51)])
    killed = []

    def after_a_copy(step):
        def copy_then_step(*paths):
            copy = shutil.copytree(tmp_path / "out", tmp_path / f"{len(killed)}")
            killed.append((copy, done, deepcopy(checkpoint)))
            step(*paths)

        return copy_then_step

    history = OutputHistory()
    with resumed(tmp_path / "out", history) as folder, monkeypatch.context() as patch:
        patch.setattr(os, "replace", after_a_copy(os.replace))
        patch.setattr(os, "link", after_a_copy(os.link))
        for done, windows in enumerate(writes):  # noqa: B007
            history.pending = [each for each in windows if each.record["final"]]
            checkpoint = deepcopy(history)
            folder.write(windows, counts())
    assert len(killed) > 20
    for path, done, checkpoint in killed:
        run(path, checkpoint.pending, *writes[done + 1 :], resume=checkpoint, live=True)
        assert_holds(path, [window(index) for index in range(4)])
        assert listing(path) == sorted(FILES + ["summaries-1.jsonl"] * earlier_run)


WRITER = """
import sys
from streamldp._publish.folder.files import OutputFolder
from tests.publish.samples import counts, record, released

with OutputFolder(sys.argv[1], live=True) as folder:
    for index in range(2_000):
        made = [record(index + ahead, points=3, final=not ahead) for ahead in (0, 1)]
        folder.write([released(each) for each in made], counts())
        print(index, flush=True)
"""


def test_real_kills_never_tear_or_repeat_a_line(tmp_path):
    for delay in (0.001, 0.004, 0.011):
        command = [sys.executable, "-c", WRITER, tmp_path]
        root = Path(__file__).parents[2]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=root) as writer:
            printed = [writer.stdout.readline() for _ in range(3)]
            time.sleep(delay)
            writer.kill()
            done = int([*printed, *writer.stdout][-1])
        lines = (tmp_path / "estimates.jsonl").read_text().splitlines()
        assert len(lines) > done + 1
        assert lines == [window(i, final=i < len(lines) - 1).line for i in range(len(lines))]
    with resumed(tmp_path, OutputHistory(digests={"elsewhere": ""}), *map(window, range(done + 2))):
        assert_holds(tmp_path, [window(index) for index in range(done + 2)])


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("a;b\r\n")])
def test_resuming_makes_a_lost_or_edited_csv_again(tmp_path, damage):
    run(
        tmp_path,
        [window(0), window(1), window(2, final=False)],
        resume=(history := OutputHistory()),
    )
    damage(tmp_path / "estimates.csv")
    run(tmp_path, resume=history)
    assert_holds(tmp_path, [window(0), window(1)])


def test_resuming_a_released_folder_brings_its_csv_to_the_new_format(tmp_path):
    golden = Path(__file__).parents[1] / "golden"
    final, provisional, _ = (golden / "estimates-1.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "estimates.jsonl").write_text(final + provisional)
    shutil.copy(golden / "estimates-1.csv", tmp_path / "estimates.csv")
    before = [row for row in csv_table(tmp_path) if row["key"] == "'=1+1"]
    run(
        tmp_path,
        [window(7)],
        resume=OutputHistory(undigested=(json.loads(final)["protocol"], 2**62)),
    )
    after = csv_table(tmp_path)
    added = dict.fromkeys(after[0].keys() - before[0].keys(), "")
    added |= {"format": "3", "total": "false"}
    assert after[:-ROWS_PER_WINDOW] == [{**row, **added} for row in before] != []
    assert (tmp_path / "estimates.jsonl").read_text() == final + window(7).line + "\n"


@pytest.mark.parametrize("last", ["notes\n", window(1).line + "\n"], ids=["text", "record"])
def test_resuming_refuses_edited_estimates_and_keeps_them(tmp_path, last):
    run(tmp_path, [window(0)], resume=(history := OutputHistory()))
    (tmp_path / "estimates.jsonl").write_text(f"{window(0).line}\n{last}")
    before = contents(tmp_path)
    with pytest.raises(StreamLDPError, match=r"estimates.jsonl does not end with.*Restore it"):
        resumed(tmp_path, history)
    assert contents(tmp_path) == before


@pytest.fixture
def prompt_page(monkeypatch):
    for name in ("_FIRST_PAUSE", "_SHORTEST_PAUSE", "_REST_PER_BUILD"):
        monkeypatch.setattr(page, name, 0.001)


def test_the_live_page_catches_up_and_then_rests(tmp_path, prompt_page):
    report = tmp_path / "report.html"
    with OutputFolder(tmp_path, live=True) as folder:
        for index in range(20):
            folder.write([window(index, n=777_000 + index)], counts())
        wait_until(lambda: report.exists() and b"777,019" in report.read_bytes())
        assert b'http-equiv="refresh"' in report.read_bytes()

        def rests():
            built = report.stat().st_mtime_ns
            folder.write([], counts())
            time.sleep(0.3)
            return report.stat().st_mtime_ns == built

        # The build that the last window asked for may still be under way.
        wait_until(rests)
        folder.write([], Counts(late=4_321))
        wait_until(lambda: b"4,321" in report.read_bytes())
    assert b'http-equiv="refresh"' not in report.read_bytes()


def test_a_page_that_cannot_be_written_stops_the_run(tmp_path, prompt_page):
    indices = iter(range(10_000))
    with (
        pytest.raises(StreamLDPError, match="Cannot write"),
        OutputFolder(tmp_path, live=True) as folder,
    ):
        (tmp_path / "report.html").mkdir()
        wait_until(lambda: folder.write([window(next(indices))], counts()))
