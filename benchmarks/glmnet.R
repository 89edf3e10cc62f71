# Fits a logistic path to the files "design", "response" and "alphas", writes "answer" (the coefficients of
# each alpha in turn), and prints the best time in seconds. The tolerance is glmnet's default.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
read_numbers <- function(file) readBin(file, "double", file.size(file) / 8)
y <- read_numbers("response")
x <- matrix(read_numbers("design"), length(y))
alphas <- read_numbers("alphas")

fit <- function(x, y) {
  glmnet(x, y, "binomial",
    lambda = alphas, alpha = as.numeric(arguments[1]), standardize = as.logical(arguments[2]),
    type.logistic = arguments[3]
  )
}

# R loads a package's functions at their first call.
invisible(fit(x[1:100, 1:5], y[1:100]))
seconds <- Inf
for (round in 1:3) {
  seconds <- min(seconds, system.time(path <- fit(x, y))[["elapsed"]])
  if (seconds > 0.5) break # the harness's turns are repetition enough
}
stopifnot(length(path$lambda) == length(alphas))
writeBin(as.vector(as.matrix(coef(path))), "answer")
cat(seconds)
