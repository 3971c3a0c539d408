\name{install_densitystack}
\alias{install_densitystack}
\alias{densitystack_available}
\title{Find or set up the Python package}
\description{
This package brings its Python source, and reticulate 1.41 or later provides Python and the libraries on first use.
With an older reticulate, or to work offline afterwards, \code{install_densitystack} installs the Python package
and xgboost in the virtual environment \samp{r-densitystack}.
\code{densitystack_available} says whether Python can be reached.
}
\usage{
install_densitystack(source, python = Sys.which(c("python3", "python")))
densitystack_available()
}
\arguments{
\item{source}{The Python package's wheel, source folder, or git URL as pip takes it.}
\item{python}{Paths of Python programs. The first of version 3.11 or later makes the environment.}
}
\details{
On its first call the package uses the Python that reticulate has already started, else the one in
\env{RETICULATE_PYTHON} or given to \code{reticulate::use_python}. Failing those, it takes the first that has
this version of densitystack among: the Python that ran \samp{densitystack install-r}, \samp{r-densitystack}, and
\samp{python3} or \samp{python} on the path. If none has, reticulate makes one. To have it make one in any case,
set \env{RETICULATE_PYTHON} to \code{"managed"}. To add a library to it, such as openpyxl for Excel files, call
\code{reticulate::py_require("openpyxl")}.
}
\value{The path of the environment's Python; and \code{TRUE} or \code{FALSE}.}
