"""R's classes of time, built by hand as tsibble, zoo and fable build them."""

import numpy as np
import pytest

from densitystack import InputError
from rbridge.columns import decode_column
from rbridge.wire import Vector, text


def of_class(number, *classes):
    return Vector("double", np.array([number, np.nan]), {"class": text(classes)})


@pytest.mark.parametrize(
    ("name", "number", "period"),
    [
        ("yearmonth", 19723, "2024-01"),
        ("yearquarter", 19814, "2024Q2"),
        ("yearweek", 19723, "2024-01-01/2024-01-07"),
        ("yearweek", 19722, "2023-12-31/2024-01-06"),
        ("yearmon", 2024 + 11 / 12, "2024-12"),
        ("yearqtr", 1969.75, "1969Q4"),
    ],
)
def test_classes_of_time_are_periods(name, number, period):
    assert list(map(str, decode_column(of_class(number, name, "vctrs_vctr")))) == [period, "NaT"]


def test_an_unknown_class_is_refused():
    with pytest.raises(InputError, match="class 'ITime' is not known"):
        decode_column(of_class(3600, "ITime"))
    assert decode_column(of_class(3, "haven_labelled", "vctrs_vctr", "double"))[0] == 3


@pytest.mark.slow
def test_a_fable_is_read_with_its_distributions_or_intervals(run_r):
    run_r("""
        library(densitystack)
        registerS3method("quantile", "distribution", function(x, p) qnorm(p, unlist(x)), asNamespace("stats"))
        fable <- function(...) {
          columns <- list(
            .model = c("a", "b"), Month = structure(c(19723, 19723), class = c("yearmonth", "vctrs_vctr")),
            y = structure(list(10, 20), class = "distribution"), .mean = c(10, 20), ...
          )
          structure(columns, class = "data.frame", row.names = 1:2)
        }
        quantiles <- function(table) {
          pooled <- as.data.frame(combine_forecasts(table, method = "horizontal"))
          stopifnot(pooled$target_end_date == "2024-01")
          pooled$value[pooled$output_type == "quantile"]
        }
        stopifnot(all.equal(quantiles(fable()), qnorm(c(0.025, 0.05, 1:9 / 10, 0.95, 0.975), 15)))
        ends <- structure(list(lower = c(8, 18), upper = c(13, 23), level = c(80, 80)), class = "hilo")
        stopifnot(all.equal(quantiles(fable(`80%` = ends)), c(13, 15, 18)))
    """)
