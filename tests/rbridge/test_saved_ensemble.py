"""An ensemble that R keeps, with saveRDS or in its own file, goes on in another process."""

import pytest

TABLES = """
library(densitystack)
set.seed(1)
hub <- simulated_hub()
dates <- rev(sort(unique(hub$forecasts$reference_date)))
at <- function(rounds) hub$forecasts[hub$forecasts$reference_date %in% dates[rounds], ]
"""


@pytest.mark.slow
def test_a_fit_outlives_its_process(run_r):
    run_r(f"""{TABLES}
        fit <- update(fit_ensemble(at(-(1:2)), hub$observations), at(2))
        saveRDS(fit, "fit.rds")
        fit$save("a.fit")
    """)
    run_r(f"""{TABLES}
        expected <- ensemble_forecasts(hub$forecasts, hub$observations)
        for (fit in list(readRDS("fit.rds"), load_fit("a.fit"))) {{
          made <- predict(fit, at(1))
          stopifnot(isTRUE(all.equal(made$value, expected$value)), identical(names(made), names(expected)))
          stopifnot(all(weights(fit)$reference_date == dates[2]), fit$rounds == length(dates) - 1)
          stopifnot(grepl("is not new", tryCatch(update(fit, at(2)), error = conditionMessage)))
        }}
    """)
