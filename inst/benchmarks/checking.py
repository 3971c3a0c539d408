"""`check` of a whole hub against a bare pyarrow read, and of one round with and without the other rounds.

python inst/benchmarks/checking.py [HUB]

By default, the hub is FluSight's 2024-25 season, written as CSV files under that hub's configuration.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import pyarrow.parquet
from measure import best_time, data_folder, report
from reading import read_bare, write_hub

from densitystack import check_forecasts
from densitystack.hub.layouts import open_hub


def copy_of_round(root: Path, day: str, copy: Path) -> Path:
    hub = open_hub(root)
    files = [file.path for file in hub.files if file.path.name.startswith(day)]
    for file in (*files, *root.glob("hub-config/*"), *hub.metadata_files().values()):
        (copy / hub.name_of(file)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy / hub.name_of(file))
    return copy


def main(root: Path, scratch: Path) -> None:
    hub = open_hub(root)
    files = [file.path for file in hub.files]
    day = str(hub.round_dates()[len(hub.round_dates()) // 2].date())
    alone = copy_of_round(root, day, scratch / "round")
    one = best_time(lambda: check_forecasts(alone, reference_date=day))
    among = best_time(lambda: check_forecasts(root, reference_date=day))
    report(f"the round of {day}, CPU seconds", among)
    report(f"that round among {len(hub.round_dates())}, over the round alone", among / one, at_most=1.5)

    def read() -> None:
        for file in files:
            read_bare([file]) if file.suffix == ".csv" else pyarrow.parquet.read_table(
                file, use_threads=False
            )

    bare, ours = best_time(read, 2), best_time(lambda: check_forecasts(root), 2)
    report(f"{len(files):,} files, CPU seconds", ours)
    report("the whole hub, time over a bare read", ours / bare, at_most=3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        root = Path(sys.argv[1] if sys.argv[1:] else Path(folder, "hub"))
        if not root.exists():
            write_hub(data_folder("flusight") / "quantiles" / "2024-25.parquet", root)
            for name in ("hub-config", "model-metadata"):
                shutil.copytree(data_folder("flusight") / "hub_sample" / name, root / name)
        main(root, Path(folder))
