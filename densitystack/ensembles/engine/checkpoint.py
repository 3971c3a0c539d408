"""A run's finished rounds and its state on disk, so that it can go on, with new rounds too.

The state is a saved ensemble's, but nothing is forgotten, and the tables themselves are not stored.
"""

import hashlib
import time
from pathlib import Path

import numpy as np

from densitystack import __version__
from densitystack.core.errors import InputError, warn
from densitystack.core.files import PathLike
from densitystack.ensembles.engine import fit_file
from densitystack.ensembles.engine.run import RoundResult, Run
from densitystack.ensembles.engine.saved_run import Plain, load_block, restore_state, save_block, save_state

_FIRST_LINE = b"densitystack checkpoint\n"
# Every save writes all the results, so a slow one waits until the work since the last took much longer.
_SLOW_SECONDS, _WORK_PER_SAVE = 0.5, 10


class Checkpoint:
    """A cache: one file for each method and stream, used only if the data of its rounds are unchanged."""

    def __init__(self, folder: PathLike, run: Run) -> None:
        name = repr((run.method.text, run.stream.label))
        self._path = Path(folder) / f"{hashlib.sha256(name.encode()).hexdigest()[:24]}.checkpoint"
        self._run, self._next_save = run, 0.0

    def restore(self) -> None:
        """Where the steps' state could not be saved, they replay the finished rounds."""
        if not self._path.exists():
            return
        try:
            saved = fit_file.read(self._path, _FIRST_LINE)
            reason = self._mismatch(saved)
        except InputError:
            reason = "it is damaged, or of another version"
        if reason:
            warn(f"The checkpoint {self._path} was not used, since {reason}. Its rounds are computed again.")
            return
        self._run.results = {round: _load_result(each) for round, each in saved["results"].items()}
        if saved["state"]["steps"] is not None:
            restore_state(self._run, saved["state"])

    def save(self) -> None:
        run, began = self._run, time.monotonic()
        rounds = run.state.round
        if run.remaining and (began < self._next_save or rounds - 1 < max(run.results, default=0)):
            return
        saved = {
            "package": __version__,
            "fingerprint": run.stream.fingerprint(rounds),
            "results": {round: _save_result(each) for round, each in run.results.items()},
            "state": save_state(run, np.ones(run.stream.timeline.task_stops[rounds - 1], bool)),
        }
        fit_file.write(self._path, saved, _FIRST_LINE, compression=0)
        if (seconds := time.monotonic() - began) > _SLOW_SECONDS:
            self._next_save = time.monotonic() + _WORK_PER_SAVE * seconds

    def _mismatch(self, saved: Plain) -> str | None:
        stream, rounds = self._run.stream, saved["state"]["round"]
        if saved["package"] != __version__:
            return f"densitystack {saved['package']} wrote it"
        if saved["state"]["models"] != stream.models:
            return "it has other models"
        if rounds > len(stream) or saved["fingerprint"] != stream.fingerprint(rounds):
            return (
                f"the data do not begin with its {rounds:,} rounds, unchanged "
                "(to go on from new rounds alone, use fit_ensemble)"
            )
        if any(round not in saved["results"] for round in range(self._run.start, rounds)):
            return "it lacks the earlier of the rounds that are asked for"
        return None


def _save_result(result: RoundResult) -> Plain:
    blocks = result.forecasts, result.weights, result.level_weights
    saved = [None if block is None else save_block(block) for block in blocks]
    return {"blocks": saved, "builtin": result.builtin, "details": result.details}


def _load_result(saved: Plain) -> RoundResult:
    forecasts, weights, by_level = saved["blocks"]
    by_level = None if by_level is None else load_block(by_level)
    return RoundResult(
        load_block(forecasts), load_block(weights), by_level, saved["builtin"], saved["details"]
    )
