"""Stored data keeps opening: what each release kept with saveRDS still gives its answers."""

import re
from pathlib import Path

import pytest

from rbridge import exports, state

pytestmark = pytest.mark.slow

STORED = Path(__file__).with_name("stored")


def test_each_releases_objects_open_and_give_its_answers(run_r):
    files = sorted(STORED.glob("*.rds"))
    printed = run_r(STORED / "open_objects.R", OBJECTS="\n".join(map(str, files))).stdout
    assert re.fullmatch(r"(Opened [1-9]\d objects of \S+\n)+", printed), printed
    assert printed.count("Opened") == len(files)


def test_todays_format_has_a_file_with_every_result(run_r):
    file = STORED / f"format-{state.VERSION}.rds"
    script = 'for (each in readRDS(Sys.getenv("OBJECTS"))$kept) writeLines(class(each$object))'
    kept = run_r(script, OBJECTS=str(file)).stdout.split()
    assert set(exports.result_classes()) - set(kept) == {"Round"}, "Add it to make_objects.R, and run that."
