import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from densitystack import InputError
from densitystack.core.files import atomic_folder, cache_folder, together, write_text, writing_as
from densitystack.core.folders import RECORD


def test_a_full_disk_leaves_earlier_output_whole(tmp_path):
    write_text(tmp_path / "a.csv", "old")
    with pytest.raises(InputError, match="No space"), atomic_folder(tmp_path) as staging:
        write_text(staging / "a.csv", "new")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "old"}


def test_a_kill_leaves_earlier_output_whole(tmp_path):
    write_text(tmp_path / "a.csv", "old")
    script = (
        "import os, sys\nfrom densitystack.core.files import atomic_path\n"
        "with atomic_path(sys.argv[1]) as partial:\n    partial.write_text('half')\n    os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"]).returncode == 9
    assert (tmp_path / "a.csv").read_text() == "old"
    assert len(list(tmp_path.glob(".partial-*"))) == 1
    (tmp_path / ".partial-notes").mkdir()
    write_text(tmp_path / "a.csv", "new")
    if sys.platform != "win32":
        assert sorted(path.name for path in tmp_path.iterdir()) == [".partial-notes", "a.csv"]


def test_a_folder_or_file_in_the_way_is_named(tmp_path):
    write_text(tmp_path / "folder" / "file", "")
    with pytest.raises(InputError, match="is a folder"):
        write_text(tmp_path / "folder", "")
    with pytest.raises(InputError, match="Could not write in"):
        write_text(tmp_path / "folder" / "file" / "inside", "")


def test_files_are_staged_with_the_permissions_of_an_ordinary_folder(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with atomic_folder(tmp_path) as staging:
        assert staging.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def build(folder, files, job="site", **options):
    with writing_as(job, **options), atomic_folder(folder) as staging:
        for name, text in files.items():
            write_text(staging / name, text)


def held(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != RECORD)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_build_replaces_and_deletes_only_what_it_wrote_and_nobody_changed(tmp_path):
    build(tmp_path, {"index": "1", "data/old": "1", "data/edited": "1", "data/read": "1"})
    (tmp_path / "data" / "edited").write_text("mine")
    (tmp_path / "data" / "added").write_text("mine")
    build(tmp_path, {"index": "2"}, inputs=[tmp_path / "data" / "read"])
    assert held(tmp_path) == {"index": "2", "data/edited": "mine", "data/added": "mine", "data/read": "1"}


@pytest.mark.parametrize("change", ["edited", "another job's", "no record", "damaged record"])
def test_a_file_that_is_not_the_jobs_own_needs_force(tmp_path, change):
    build(tmp_path, {"index": "1"}, "tails" if change == "another job's" else "site")
    if change == "edited":
        (tmp_path / "index").write_text("mine")
    elif change == "no record":
        (tmp_path / RECORD).unlink()
    elif change == "damaged record":
        (tmp_path / RECORD).write_text("[")
    before = held(tmp_path)
    with pytest.raises(InputError, match="--force"):
        build(tmp_path, {"index": "2", "data/new": "2"})
    assert held(tmp_path) == before
    build(tmp_path, {"index": "2"}, force=True)
    assert held(tmp_path) == {"index": "2"}


def test_writes_that_go_together_are_all_refused_and_leave_no_folder(tmp_path):
    (tmp_path / "index").write_text("mine")
    with pytest.raises(InputError, match="--force"), together():
        write_text(tmp_path / "new" / "folder" / "a.csv", "")
        build(tmp_path, {"index": "2"})
    assert [path.name for path in tmp_path.iterdir()] == ["index"]


@pytest.mark.skipif(sys.platform == "win32", reason="folders can't be locked")
def test_builds_at_once_give_one_whole_build(tmp_path):
    def numbered(number):
        build(tmp_path, {"index": str(number), **{f"data/{number}-{part}": "" for part in range(3)}})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(numbered, range(12)))
    files = held(tmp_path)
    assert files.keys() == {"index", *(f"data/{files['index']}-{part}" for part in range(3))}


def test_a_build_that_stops_among_its_moves_can_be_run_again(tmp_path, monkeypatch):
    build(tmp_path, {"index": "1", "data/a": "1"})
    index, replace = tmp_path / "index", Path.replace
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Path, "replace", lambda new, to: 1 / 0 if to == index else replace(new, to))
        build(tmp_path, {"index": "2", "data/a": "2", "data/b": "2"})
    build(tmp_path, {"index": "3", "data/a": "3"})
    assert held(tmp_path) == {"index": "3", "data/a": "3"}


def test_a_cache_is_kept_for_a_rerun_and_then_removed_without_others_files(tmp_path):
    cache = tmp_path / ".checkpoint"
    with pytest.raises(KeyboardInterrupt), cache_folder(cache):
        write_text(cache / "a", "saved")
        raise KeyboardInterrupt
    with cache_folder(cache):
        assert (cache / "a").read_text() == "saved"
        (cache / "notes").write_text("mine")
    assert [path.name for path in cache.iterdir()] == ["notes"]
    with pytest.raises(InputError, match="did not make it"), cache_folder(cache):
        pass
    (cache / "notes").unlink()
    with cache_folder(cache):
        write_text(cache / "a", "saved")
    assert not cache.exists()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not an ordinary file"):
        write_text(tmp_path / "pipe", "")
