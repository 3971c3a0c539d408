# Loads the R package's code into an embedded R, where it needs neither installing nor reticulate.
function(folder, version, handle) {
  options(densitystack.transport = function(message, answer) handle(message, answer))
  options(densitystack.version = version)
  code <- new.env(parent = baseenv())
  for (file in list.files(file.path(folder, "R"), full.names = TRUE)) sys.source(file, code)
  namespace <- parseNamespaceFile(basename(folder), dirname(folder))
  for (row in seq_len(nrow(namespace$S3methods))) {
    pair <- namespace$S3methods[row, 1:2]
    registerS3method(pair[1], pair[2], code[[paste(pair, collapse = ".")]], asNamespace("stats"))
  }
  if ("package:densitystack" %in% search()) detach("package:densitystack")
  # Under this name, a script's library(densitystack) finds the package already attached.
  attached <- attach(mget(namespace$exports, code), name = "package:densitystack", warn.conflicts = FALSE)
  attr(attached, "path") <- folder
  code
}
