import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and devices")
PROGRAM = [sys.executable, "-m", "densitystack"]
# A command that is stopped while two threads work and a file is half written.
ENDLESS = """
import signal, sys, threading, time
from densitystack.cli.process import run_as_process
from densitystack.core.files import atomic_path

def command():
    for _ in range(2):
        threading.Thread(target=time.sleep, args=[600]).start()
    with atomic_path("out.csv") as partial:
        partial.write_text("half")
        try:
            print("working", flush=True)
            time.sleep(600)
        except KeyboardInterrupt:
            {reaction}

signal.signal(signal.SIGINT, signal.default_int_handler)
run_as_process(command)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "reaction"),
    [
        (signal.SIGINT, "raise"),
        (signal.SIGTERM, "raise"),
        (signal.SIGINT, "raise SystemError"),
        (signal.SIGINT, "time.sleep(600)"),
    ],
)
def test_a_signal_ends_the_process_whatever_libraries_make_of_it(tmp_path, number, reaction):
    (tmp_path / "out.csv").write_text("earlier")
    script = ENDLESS.format(reaction=reaction)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as process:
        try:
            assert process.stdout.readline() == b"working\n"
            process.send_signal(number)
            assert (process.communicate(timeout=60)[1], process.returncode) == (b"", 128 + number)
        finally:
            process.kill()
    assert (tmp_path / "out.csv").read_text() == "earlier"
    if reaction.startswith("raise"):
        assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]


@pytest.mark.slow
def test_a_full_disk_under_standard_output_is_one_message(tables):
    with Path("/dev/full").open("w") as full:
        finished = subprocess.run(
            [*PROGRAM, "check", "f.csv"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (finished.returncode, finished.stderr) == (2, "Error: No space left on device.\n")


@pytest.mark.slow
def test_a_closed_pipe_ends_quietly_with_the_files_written(tables):
    reader, writer = os.pipe()
    os.close(reader)
    finished = subprocess.run(
        [*PROGRAM, "check", "f.csv", "--out", "x.csv"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (finished.returncode, finished.stderr) == (1, b"")
    assert Path("x.csv").exists()


@pytest.mark.slow
def test_a_file_that_runs_out_of_room_leaves_the_earlier_one(tables):
    Path("x.csv").write_text("earlier")
    limited = ["sh", "-c", 'ulimit -f 0; exec "$@"', "sh", *PROGRAM, "check", "f.csv", "--out", "x.csv"]
    finished = subprocess.run(limited, capture_output=True, text=True)
    assert finished.returncode == 2
    assert finished.stderr.splitlines()[-1].startswith("Error: Could not write")
    assert sorted(path.name for path in tables.iterdir()) == ["f.csv", "o.csv", "x.csv"]
    assert Path("x.csv").read_text() == "earlier"
