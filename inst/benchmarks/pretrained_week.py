"""A week of FluSight with the pretrained member and a warm cache, against the same week without it.

The week is `densitystack ensemble` on a hub that holds every team's quantiles of the seasons in the data.
Each run is a process of its own, timed in CPU seconds. The first with the member fills the cache if it is
cold, which takes minutes. Then the last round is timed both when it is cached and when it is new.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measure import best_time, data_folder, report

MODEL = "amazon/chronos-2"


def children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
