expect_crosses <- function(x) expect_true(identical(round_trip(x), x), label = deparse(substitute(x))[1])

every_kind <- function() {
  frame <- data.frame(
    number = c(NA, NaN, -Inf, 0.1 + 0.2, 5e-324),
    count = c(NA, -.Machine$integer.max, .Machine$integer.max, 0L, 1L),
    flag = c(NA, TRUE, FALSE, TRUE, TRUE),
    text = c(NA, "NA", "", "Z\u00fcrich \u6771\u4eac \U0001F600", "a\"b\\c\n"),
    level = factor(c(NA, "b", "a", "\u00e9", "b"), levels = c("b", "unused", "\u00e9", "a")),
    rank = factor(c("low", "high", NA, "low", "low"), levels = c("low", "high"), ordered = TRUE),
    day = as.Date(c(NA, "1969-12-31", "2024-02-29", "1500-01-01", "9999-12-31")),
    time = .POSIXct(c(NA, 1730611800, 1730615400, -1.25, 1730615400.1234567), "America/New_York"),
    span = as.difftime(c(NA, 1, -7, 0, 28), units = "days")
  )
  names(frame)[4] <- "t\u00e9xt, or-not"
  frame
}

test_that("a frame of every kind of column comes back identical", {
  expect_crosses(every_kind())
  expect_identical(is.nan(round_trip(every_kind())$number), c(FALSE, TRUE, FALSE, FALSE, FALSE))
})

test_that("frames of one row, no rows and no columns keep their types", {
  for (rows in c(as.list(1:5), list(integer()))) {
    part <- every_kind()[rows, ]
    rownames(part) <- NULL
    expect_crosses(part)
  }
  expect_crosses(data.frame())
  expect_identical(dim(round_trip(every_kind()[0])), c(5L, 0L))
  expect_crosses(data.frame(x = 1:2, row.names = c("first", "second")))
})

test_that("vectors, matrices and lists come back identical", {
  for (column in every_kind()) expect_crosses(column)
  expect_crosses(list(a = NULL, b = list(1, c("x", NA)), c = NaN, d = NA_real_, e = NA, f = as.raw(0:255)))
  expect_crosses(c(a = 1.5, b = NA))
  expect_crosses(matrix(c(1, 2, NA, 4, NaN, 6), 2))
  expect_crosses(array(1:24, 2:4))
  expect_crosses(as.Date("2024-11-23"))
})

test_that("tibbles and other dressed-up columns become plain", {
  skip_if_not_installed("tibble")
  expect_identical(round_trip(tibble::as_tibble(every_kind())), every_kind())
  dressed <- data.frame(text = I(c("a", "b")))
  dressed$scaled <- scale(c(1, 3), scale = FALSE)
  dressed$day <- structure(c(1L, NA), class = c("IDate", "Date"))
  attr(dressed, "spec") <- new.env()
  plain <- data.frame(text = c("a", "b"), scaled = c(-1, 1), day = as.Date(c("1970-01-02", NA)))
  expect_identical(round_trip(dressed), plain)
})

test_that("text in another encoding is converted, and invalid text is refused", {
  latin1 <- iconv("caf\u00e9", "UTF-8", "latin1")
  expect_identical(round_trip(data.frame(x = latin1))$x, "caf\u00e9")
  skip_if_not(l10n_info()[["UTF-8"]])
  expect_error(round_trip(rawToChar(as.raw(c(99, 233)))), "UTF-8", class = "densitystack_input_error")
})

test_that("what cannot cross is refused with its cause", {
  wide <- data.frame(id = 1:2)
  wide$pair <- matrix(1:4, 2)
  expect_error(round_trip(wide), "Column 'pair'", class = "densitystack_input_error")
  expect_error(round_trip(data.frame(day = .Date(Inf))), "Column 'day'", class = "densitystack_input_error")
  expect_error(round_trip(globalenv()), "environment", class = "densitystack_input_error")
  expect_error(round_trip(list(a = 1, a = 2)), "named 'a'", class = "densitystack_input_error")
  expect_error(round_trip(list(a = 1, 2)), "no name", class = "densitystack_input_error")
})

test_that("a formula keeps its names, however long or odd", {
  expect_identical(formula_text(a + `b-"c` ~ s(x.1, k = 5L)), 'a + `b-"c` ~ s(x.1, k = 5)')
  long <- paste(paste0("model_", 1:300, collapse = " + "), "~ 1")
  expect_identical(formula_text(stats::as.formula(long)), long)
})
