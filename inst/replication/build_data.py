"""Build the replications' data from clones of the public repositories, as docs/results/data.md says.

    python inst/replication/build_data.py CLONES OUT [NAME ...]

Files are read from git at fixed commits, so whatever is checked out does not matter. Nothing in a clone is
run, and nothing is downloaded: a clone that is absent is named, with the command that makes it. R's files
are read by R, or else, more slowly, by the extra `replication`. Each module of sources/ describes its files.
"""

import argparse
import sys
from pathlib import Path

from sources import covid_cases, covid_deaths, flusight, influenza, panels, transformers
from sources.clones import Clone, SourceError

from densitystack.io.writing import write_table

DATA_SETS = {
    "flu_ili": influenza,
    "flusight": flusight,
    "us_covid_cases": covid_cases,
    "us_covid_deaths": covid_deaths,
    "panels": panels,
    "transformers_hourly": transformers,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clones", type=Path, help="the folder that holds the clones")
    parser.add_argument("out", type=Path, help="the folder to write, for DENSITYSTACK_DATA")
    parser.add_argument("names", nargs="*", help=f"by default all of {', '.join(DATA_SETS)}")
    given = parser.parse_args()
    if unknown := set(given.names) - set(DATA_SETS):
        parser.error(f"there is no data set {min(unknown)!r}; choose from {', '.join(DATA_SETS)}")
    failed = False
    for name in given.names or DATA_SETS:
        try:
            clones = Clone.find_all(given.clones, DATA_SETS[name].REPOSITORIES)
            for file, table in DATA_SETS[name].build(*clones):
                path = given.out / name / file
                path.parent.mkdir(parents=True, exist_ok=True)
                write_table(table, path)
                print(f"Wrote {len(table):,} rows to {path}", flush=True)
        except SourceError as error:
            print(f"{name} was not built. {error}", file=sys.stderr)
            failed = True
    sys.exit(failed)


if __name__ == "__main__":
    main()
