# Fits the columns in the folder "table", writes "answer" (slopes, then their clustered standard errors), and
# prints the best time in seconds.
suppressMessages(library(fixest))
arguments <- commandArgs(trailingOnly = TRUE)
formula <- as.formula(arguments[1])
family <- arguments[2]
cluster <- arguments[3]
tolerance <- as.numeric(arguments[4])

read_column <- function(file) {
  type <- tools::file_ext(file)
  if (type == "character") readLines(file) else readBin(file, type, file.size(file) / 4)
}
files <- list.files("table", full.names = TRUE)
table <- as.data.frame(setNames(lapply(files, read_column), tools::file_path_sans_ext(basename(files))))

# Nothing is printed, and the levels of crossed effects get no labels. `lean` would save no time, as it only
# strips the finished result.
options <- list(nthreads = 1, notes = FALSE, warn = FALSE, fixef.keep_names = FALSE)
if (!is.na(tolerance)) {
  # A GLM's two tolerances keep the ratio of their defaults, which 1e-8 gives.
  is_linear <- family == "normal"
  options$fixef.tol <- if (is_linear) tolerance else 100 * tolerance
  if (!is_linear) options$glm.tol <- tolerance
}
estimator <- switch(family,
  normal = feols,
  poisson = fepois,
  binomial = function(...) feglm(..., family = "logit")
)
fit <- function(formula, data, cluster) {
  model <- do.call(estimator, c(list(formula, quote(data), cluster = cluster), options))
  c(coef(model), se(model))
}

# R loads a package's functions at their first call.
invisible(fit(vs ~ drat | am + gear, mtcars, "carb"))
seconds <- Inf
for (round in 1:3) {
  seconds <- min(seconds, system.time(answer <- fit(formula, table, cluster))[["elapsed"]])
  if (seconds > 0.5) break # the harness's turns are repetition enough
}
writeBin(unname(answer), "answer")
cat(seconds)
