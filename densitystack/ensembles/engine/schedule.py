"""Runs advanced to their end, in threads or on a cluster."""

from densitystack.core.files import PathLike
from densitystack.core.parallel import Progress, count_workers, parallel_map, shares_memory
from densitystack.ensembles.engine.checkpoint import Checkpoint
from densitystack.ensembles.engine.output import Output
from densitystack.ensembles.engine.run import RoundResult, Run, State

_LEGS_PER_RUN = 24


def finish_runs(
    runs: list[Run],
    folder: PathLike | None,
    n_jobs: int | None,
    progress: Progress | None,
    *,
    keep_state: bool = False,
) -> list[Output]:
    """Advance all runs in legs, between which progress is shown and saved, and Ctrl-C gets in."""
    checkpoints = {run: Checkpoint(folder, run) for run in runs} if folder is not None else {}
    for saved in checkpoints.values():
        saved.restore()
    total = sum(len(run.stream) - run.first for run in runs)
    # Each leg would send the stream to another machine again, so there a run is a single leg.
    is_local = shares_memory()
    legs, cores = (_LEGS_PER_RUN, count_workers(n_jobs)) if is_local else (1, 1)
    while unfinished := [run for run in runs if run.remaining]:
        # Twice its share of the cores lets a slow run take up what a quick one leaves idle.
        threads = min(max(2 * cores // len(unfinished), 1), cores)
        work = [
            (run, -(-len(run.stream) // legs), threads, is_local or keep_state or bool(checkpoints))
            for run in unfinished
        ]
        for (state, results), run in zip(
            parallel_map(_advance, work, n_jobs=n_jobs), unfinished, strict=True
        ):
            run.state, run.results = state or run.state, results
            if checkpoints:
                checkpoints[run].save()
            if progress:
                progress(total - sum(len(run.remaining) for run in runs), total)
    return [Output.of(run) for run in runs]


def _advance(
    run: Run, rounds: int, threads: int, keep_state: bool
) -> tuple[State | None, dict[int, RoundResult]]:
    """What has changed is returned, since this may be a copy on another machine."""
    run.advance(rounds, threads)
    return run.state if keep_state else None, run.results
