"""The size and speed of saved ensembles, and the engine's speed on business data.

Usage: saved_ensemble.py [growth] [size] [power] [first_call]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from long_history import simulate
from measure import best_time, data_folder, report

import densitystack as ds

# opera's ML-Poly for each hour of the power prices, in CPU seconds on the machine of the results.
OPERA_SECONDS = 1.4


def saved_bytes(fit: ds.EnsembleFit) -> int:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit"))
        return Path(folder, "fit").stat().st_size


def growth() -> None:
    """2 series, 12 horizons and 5 models. A round's job is `predict` and `update`."""
    forecasts, observations = simulate(10_001)
    observed, fit, first = observations.frame, None, 0
    sizes, jobs = {}, {}
    for rounds in (2000, 10_000):
        past = forecasts.select(start=first, end=rounds - 1)
        known = observed[observed["target_end_date"].between(first - 1, rounds - 2)]
        fit = ds.fit_ensemble(past, known) if fit is None else fit.update(past, known)
        news = forecasts.select(start=rounds, end=rounds), observed[observed["target_end_date"] == rounds - 1]
        sizes[rounds], first = saved_bytes(fit), rounds
        jobs[rounds] = lambda fit=fit, news=news: (fit.predict(*news), fit.update(*news))
    # In turns, so that a busy spell of the machine slows both.
    seconds = pd.DataFrame(
        [{rounds: best_time(job, 1) for rounds, job in jobs.items()} for _ in range(7)]
    ).min()
    report("auto's file after 10,000 rounds, MB", sizes[10_000] / 1e6)
    report("auto's file, 10,000 rounds over 2,000", sizes[10_000] / sizes[2000], at_most=1.2)
    report("predict and update after 10,000 rounds, CPU s", seconds[10_000])
    report("predict and update, 10,000 rounds over 2,000", seconds[10_000] / seconds[2000], at_most=1.2)


def m3() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    folder = data_folder("business") / "m3_monthly"
    past, observed, future = (
        pd.read_parquet(folder / f"{name}.parquet") for name in ("cross_validation", "observations", "future")
    )
    return past, observed[observed["ds"] <= past["ds"].max()], future


def size() -> None:
    past, observed, future = m3()
    fit = ds.fit_ensemble(past, observed)
    report("M3's 200 series: the file, MB", saved_bytes(fit) / 1e6, at_most=3)
    report("M3's 200 series: the file a round later, MB", saved_bytes(fit.update(future)) / 1e6, at_most=3)


def power_prices() -> tuple[ds.Forecasts, ds.Observations]:
    """A day's 24 prices are forecast at noon on the day before, and are known an hour later."""
    table = pd.read_parquet(data_folder("business") / "power_prices" / "points.parquet")
    table = table.rename(columns={"valid_time": "target_end_date", "actual": "observation"})
    table["reference_date"] = table["target_end_date"].dt.floor("D") - pd.Timedelta("12h")
    observed = table[["target_end_date", "observation"]].assign(
        as_of=table["reference_date"] + pd.Timedelta("1h")
    )
    forecasts = table.drop(columns="observation").melt(
        ["reference_date", "target_end_date"], var_name="model_id"
    )
    return ds.read_forecasts(forecasts.assign(output_type="mean")), ds.read_observations(observed)


def power() -> None:
    data = power_prices()
    for method, most in (("mean", None), ("online", 1), ("auto", 3)):
        ds.backtest(*data, method, end="2016-02-01")
        seconds = best_time(lambda method=method: ds.backtest(*data, method, start="2016-04-03 12:00"), 2)
        report(f"power prices: {method}, CPU s", seconds)
        report(
            f"power prices: {method} over opera's {OPERA_SECONDS} s", seconds / OPERA_SECONDS, at_most=most
        )


def first_call() -> None:
    """In a process of its own, with nothing compiled."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        subprocess.run([sys.executable, __file__, "two_calls"], check=True, env=environment)


def two_calls() -> None:
    past, observed, future = m3()
    first, later = (best_time(lambda: ds.fit_ensemble(past, observed).predict(future), 1) for _ in range(2))
    report("M3: the first call after installing, CPU s", first)
    report("M3: the first call over a later one", first / later, at_most=3)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (growth, size, power, first_call, two_calls)}
    for name in sys.argv[1:] or list(studies)[:-1]:
        studies[name]()
