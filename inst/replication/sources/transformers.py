"""Five of statsforecast's models, on the hourly load and oil temperature of two transformers.

The series are those of Zhou et al. (2021), under CC BY-ND 4.0. Building needs statsforecast, and the results
used 2.1.1. cross_validation.parquet is in that library's layout: 14 series, 90 daily cutoffs from 2017-09-01,
24 hours ahead, and models fitted on the last 14 days, with intervals at 20, 40, 60, 80, 90 and 95%.
"""

from collections.abc import Iterator

import pandas as pd

from sources.clones import Clone, SourceError, csv_table

REPOSITORIES = {"zhouhaoyi/ETDataset": "1d16c8f4f943005d613b5bc962e9eeb06058cf07"}
LAST_HOUR, CUTOFFS = "2017-11-30 23:00", 90


def build(clone: Clone) -> Iterator[tuple[str, pd.DataFrame]]:
    try:
        from statsforecast import StatsForecast, models
        from statsforecast.utils import ConformalIntervals
    except ImportError:
        raise SourceError("It needs statsforecast, of which version 2.1.1 made the results.") from None
    loads = pd.concat(
        csv_table(content, index_col=0, parse_dates=True).add_prefix(f"{match[1]}_").melt(ignore_index=False)
        for match, content in clone.files(r"ETT-small/(ETTh[12])\.csv")
    )
    loads = loads.reset_index().set_axis(["ds", "unique_id", "y"], axis=1).query("ds <= @LAST_HOUR")
    members = [
        models.SeasonalNaive(24),
        models.Naive(),
        models.AutoETS(24, "ANA", alias="ETS"),
        models.SeasonalExponentialSmoothing(24, 0.3, prediction_intervals=ConformalIntervals(10, 24)),
        models.HistoricAverage(),
    ]
    table = StatsForecast(members, freq="h").cross_validation(
        h=24, df=loads, n_windows=CUTOFFS, step_size=24, input_size=14 * 24, level=[20, 40, 60, 80, 90, 95]
    )
    yield "cross_validation.parquet", table.round(dict.fromkeys(table.select_dtypes(float), 3))
