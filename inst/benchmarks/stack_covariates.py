"""The step `stack` with four covariates on the hourly data, against `auto`."""

from measure import best_time, data_folder, report

import densitystack as ds

STACK = "stack(covariates=(horizon, {series}, trend, width))"


def main() -> None:
    forecasts = ds.read_forecasts(data_folder() / "transformers_hourly" / "cross_validation.parquet")
    rounds = forecasts.tasks["reference_date"].unique()

    def seconds(method: str) -> float:
        ds.backtest(forecasts, methods=[method], lag="0h", end=rounds[10])
        return best_time(lambda: ds.backtest(forecasts, methods=[method], lag="0h"), repeats=1)

    stack = seconds(STACK.format(series=forecasts.series[0]))
    report("stack with covariates, CPU s", stack)
    report("Over auto", stack / seconds("auto"), at_most=10)


if __name__ == "__main__":
    main()
