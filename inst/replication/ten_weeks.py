"""A hub's last ten weeks, run as its workflow would have run them, on a copy of its git clone.

python inst/replication/ten_weeks.py CLONE [METHOD]

Each week has the files that the hub had just before it published its ensemble. `init` runs in the first. Our
ensemble must equal the published one, no file of the hub may change, and the shadow's record must equal the
backtest. To save time the site is not built, and only the last week measures importance.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import densitystack as ds
from densitystack.cli.app import main

SHADOW = "Trial-shadow"


def git(*arguments: str) -> str:
    return subprocess.run(["git", *arguments], check=True, capture_output=True, text=True).stdout.strip()


def command(*arguments: str, may_fail: bool = False) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            main(list(arguments))
        except SystemExit as stop:
            if stop.code and not may_fail:
                raise RuntimeError(f"{shlex.join(arguments)} failed.") from stop
    return printed.getvalue()


def run_workflow(day: str, *, importance: bool) -> dict[str, str]:
    """The steps that make forecasts, as the workflow in this folder has them. Returns what was due."""
    steps = yaml.safe_load(Path(".github/workflows/densitystack.yml").read_text())["jobs"]["round"]["steps"]
    due = dict(line.split("=", 1) for line in command("round", ".", "--date", day).splitlines())
    for step in steps:
        needs = re.search(r"steps\.due\.outputs\.(\w+)", step.get("if", ""))
        if needs and needs[1] in due and step.get("run", "").startswith("densitystack"):
            values = {f"${name}": due[re.findall(r"\w+", text)[-1]] for name, text in step["env"].items()}
            arguments = [values.get(word, word) for word in shlex.split(step["run"])[1:]]
            if not importance and arguments[0] in ("ensemble", "week"):
                arguments.append("--no-importance")
            command(*arguments, may_fail=step.get("continue-on-error", False))
    return due


def share_equal(ours: Path, published: bytes) -> float:
    """Of the values in either file, by plain pandas."""
    tables = [pd.read_csv(file, dtype=str) for file in (ours, io.BytesIO(published))]
    keys = [name for name in tables[0] if name != "value"]
    both = tables[0].merge(tables[1], how="outer", on=keys)
    return float(np.isclose(both["value_x"].astype(float), both["value_y"].astype(float), 1e-9, 0).mean())


def replay(clone: Path, folder: Path, method: str, weeks: int = 10) -> tuple[pd.Series, pd.DataFrame]:
    """Each week's share of equal values, and the shadow's record beside the backtest's scores."""
    git("clone", "--quiet", str(clone), str(folder))
    with contextlib.chdir(folder):
        head = git("rev-parse", "HEAD")
        files = sorted(Path("model-output").glob("*Hub-ensemble/*.csv"))[-weeks:]
        shares = {}
        for file in files:
            day = file.name[:10]
            added = git("log", "--first-parent", "--diff-filter=A", "--format=%H", head, "--", str(file))
            git("checkout", "--quiet", f"{added.split()[0]}^")
            if file == files[0]:
                print(command("init", ".", "--workflow"))
                with Path("densitystack.toml").open("a") as settings:
                    settings.write(f'\n[ensembles.{SHADOW}]\nshadow = true\nmethod = "{method}"\n')
            ours = Path(run_workflow(day, importance=file == files[-1])["ensemble"])
            shares[day] = share_equal(ours, git("show", f"{head}:{file.as_posix()}").encode())
            print(day, shares[day], flush=True)
            ours.unlink()  # The next commit brings the hub's own.
            assert not git("status", "--porcelain", "--untracked-files=no"), "A file of the hub has changed."
        git("checkout", "--quiet", head)
        assert "ensemble" not in run_workflow(day, importance=False)
        assert not git("status", "--porcelain", "model-output"), "The official files have changed."
        record = pd.read_csv("auxiliary-data/shadows/record.csv", parse_dates=["reference_date"])
        with warnings.catch_warnings(action="ignore", category=ds.InputWarning):
            scores = ds.hub_backtest(".", [method]).scores
    keys = ["target", "reference_date"]
    tasks = [name for name in (*keys, "horizon", "location", "age_group") if name in scores]
    wide = scores.pivot_table("wis", tasks, "model_id")[[method, files[0].parent.name]].dropna()
    means = wide.groupby(keys).mean().set_axis(["backtest", "published_in_backtest"], axis=1)
    return pd.Series(shares), record[[*keys, "status", "score", "published_score"]].join(means, on=keys)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        shares, record = replay(Path(sys.argv[1]).resolve(), Path(scratch, "hub"), [*sys.argv, "auto"][2])
    print(record.to_string(index=False))
    print("Least share of equal values:", shares.min())
    print("Greatest relative gap to the backtest:", (record["score"] / record["backtest"] - 1).abs().max())
