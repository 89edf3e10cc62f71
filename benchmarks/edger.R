# Fits the files "design" and "counts", writes "coef", and prints the best time in seconds.
suppressMessages(library(edgeR))
arguments <- commandArgs(trailingOnly = TRUE)
genes <- as.integer(arguments[2])
samples <- as.integer(arguments[3])
dispersion <- 1 / as.numeric(arguments[4])
doubles <- function(file) readBin(file, "double", file.size(file) / 8)
design <- cbind(1, matrix(doubles("design"), samples))
counts <- matrix(doubles("counts"), genes)

fit <- switch(arguments[1],
  # A prior count would shrink the coefficients, and cost a second fit.
  glmFit = function() glmFit(counts, design, dispersion, offset = 0, prior.count = 0),
  mglmLevenberg = function() mglmLevenberg(counts, design, dispersion, tol = as.numeric(arguments[5]))
)
seconds <- Inf
for (round in 1:3) seconds <- min(seconds, system.time(result <- fit())[["elapsed"]])
writeBin(as.vector(t(result$coefficients)), "coef")
cat(seconds)
