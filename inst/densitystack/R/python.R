# Finding, or setting up, the Python that holds the package.

package_version_text <- function() {
  getOption("densitystack.version", unname(getNamespaceVersion("densitystack")))
}

reticulate_transport <- function(message, answer) python_server()$handle(message, answer)

.onLoad <- function(libname, pkgname) {
  if (has_own_source() && has_py_require()) declare_requirements()
}

# In a checkout, inst/python holds links, which R follows as it copies, builds or installs the package.
# `densitystack install-r` leaves them out, and git on Windows may have made text files of them.
own_source <- function() system.file("python", package = "densitystack")

has_own_source <- function() nzchar(system.file("python", "rbridge", "server.py", package = "densitystack"))

has_py_require <- function() !is.null(py_require_if_any())

# It came in reticulate 1.41.
py_require_if_any <- function() get0("py_require", asNamespace("reticulate"), inherits = FALSE)

declared_requirements <- function() if (has_py_require()) py_require_if_any()()$packages

declare_requirements <- function() {
  wanted <- c(python_requirements, xgboost_requirements)
  # Once Python has started, reticulate adds nothing if it is asked again for one that it has, such as numpy.
  if (reticulate::py_available()) {
    name_of <- function(requirements) sub("[^[:alnum:]._-].*", "", requirements)
    wanted <- wanted[!name_of(wanted) %in% name_of(declared_requirements())]
  }
  py_require_if_any()(wanted, python_version = python_versions)
}

python_server <- function() {
  if (is.null(session$server)) {
    choice <- if (!reticulate::py_available()) python_variables(find_python())
    session$server <- tryCatch(
      with_variables(c(choice, python_library_path()), import_server()),
      error = function(error) {
        setup_error("The Python that reticulate is using can't load densitystack: ", conditionMessage(error))
      }
    )
  }
  session$server
}

# Either variable stops reticulate from taking an environment that was made for something else.
python_variables <- function(python) {
  if (!is.null(python)) return(c(RETICULATE_PYTHON = path.expand(python)[[1]]))
  c(RETICULATE_USE_MANAGED_VENV = Sys.getenv("RETICULATE_USE_MANAGED_VENV", unset = "yes"))
}

import_server <- function() {
  # At the end of the path, so that a Python that has densitystack installed uses that.
  if (has_own_source()) reticulate::import("sys", convert = FALSE)$path$append(own_source())
  reticulate::import("rbridge.server")
}

# R puts the system's libraries first, where another Python would find the system's libpython before its own.
python_library_path <- function() {
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1]]
  of_system <- grepl("^(/usr)?/lib(64)?(/[^/]+-linux-gnu[a-z]*)?/?$", folders)
  if (any(of_system)) c(LD_LIBRARY_PATH = paste(folders[!of_system], collapse = ":"))
}

with_variables <- function(values, code) {
  if (length(values) == 0) return(code)
  before <- Sys.getenv(names(values), unset = NA, names = TRUE)
  on.exit(for (name in names(before)) {
    if (is.na(before[name])) Sys.unsetenv(name) else do.call(Sys.setenv, as.list(before[name]))
  })
  do.call(Sys.setenv, as.list(values))
  code
}

# NULL stands for the Python that reticulate makes from the declared requirements.
find_python <- function() {
  # reticulate has no public way to ask what use_python() or use_virtualenv() chose.
  required <- asNamespace("reticulate")$.globals$required_python_version
  chosen <- Find(nzchar, c(Sys.getenv("RETICULATE_PYTHON"), required))
  if (identical(chosen, "managed")) return(NULL)
  if (!is.null(chosen)) {
    if (has_package(chosen) || (has_own_source() && python_succeeds(chosen, "import pandas"))) return(chosen)
    setup_error("reticulate was told to use ", chosen, ", which is not a Python with densitystack ",
                package_version_text(), ".")
  }
  declared <- setdiff(declared_requirements(), "numpy")
  if (any(grepl("densitystack", declared, fixed = TRUE))) return(NULL)
  # `densitystack install-r` leaves the path of the Python that ran it.
  record <- system.file("python-path", package = "densitystack")
  recorded <- if (nzchar(record)) readLines(record, encoding = "UTF-8")
  candidates <- c(recorded, python_in(own_environment()), Sys.which(c("python3", "python")))
  found <- Find(has_package, unique(candidates))
  if (is.null(found) && length(declared) == 0) {
    setup_error("No Python with densitystack ", package_version_text(), " was found.")
  }
  found
}

has_package <- function(python) {
  probe <- "import densitystack, sys; sys.exit(densitystack.__version__ != sys.argv[1])"
  python_succeeds(python, probe, package_version_text())
}

# -P needs Python 3.11, and keeps a checkout in the working folder from passing for an installed package.
python_succeeds <- function(python, code, ...) {
  is_file <- file.exists(python) && !dir.exists(python)
  is_file && run(python, c("-P", "-c", code, ...), stdout = FALSE, stderr = FALSE)
}

run <- function(program, arguments, ...) {
  command <- function() suppressWarnings(system2(path.expand(program), shQuote(arguments), ...))
  with_variables(python_library_path(), command()) == 0
}

own_environment <- function() file.path(path.expand(reticulate::virtualenv_root()), "r-densitystack")

python_in <- function(environment) {
  file.path(environment, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

setup_error <- function(...) {
  stop(errorCondition(class = c("densitystack_setup_error", "densitystack_error"), paste0(
    ..., "\nDo one of these, and restart R:\n",
    "- update reticulate, unset RETICULATE_PYTHON, and install the folder inst/densitystack of a checkout;\n",
    "- unset RETICULATE_PYTHON, and call install_densitystack() with a checkout, wheel or git URL;\n",
    "- install the Python package, then run `densitystack install-r` in a shell;\n",
    "- set RETICULATE_PYTHON to a Python that has it."
  )))
}

densitystack_available <- function() {
  tryCatch(round_trip(TRUE), error = function(error) FALSE)
}

install_densitystack <- function(source, python = Sys.which(c("python3", "python"))) {
  if (!is.character(source) || length(source) != 1 || is.na(source)) {
    input_error("source must be one wheel, folder or git URL of the Python package.")
  }
  if (file.exists(source)) source <- normalizePath(source)
  base <- Find(function(each) python_succeeds(each, "pass"), python)
  if (is.null(base)) {
    input_error("No Python 3.11 or later was found. Install one, as with reticulate::install_python(), ",
                "and give its path as `python`.")
  }
  own <- python_in(own_environment())
  installed <- run(base, c("-m", "venv", own_environment())) &&
    run(own, c("-m", "pip", "install", "--upgrade", "--", source, xgboost_requirements))
  if (!installed) input_error("Could not install ", source, ". The messages above say why.")
  message("Installed in ", own_environment(), ".")
  invisible(own)
}
