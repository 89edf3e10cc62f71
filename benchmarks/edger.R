# Fits the files "design", "counts", "offset" and "theta", writes "answer", and prints the best time in seconds.
suppressMessages(library(edgeR))
arguments <- commandArgs(trailingOnly = TRUE)
genes <- as.integer(arguments[2])
samples <- as.integer(arguments[3])
doubles <- function(file) readBin(file, "double", file.size(file) / 8)
design <- cbind(1, matrix(doubles("design"), samples))
counts <- matrix(doubles("counts"), genes)
offset <- doubles("offset")
dispersion <- 1 / doubles("theta")

fit <- switch(arguments[1],
  # A prior count would shrink the coefficients, and cost a second fit.
  glmFit = function() glmFit(counts, design, dispersion, offset = offset, prior.count = 0)$coefficients,
  mglmLevenberg = function() {
    mglmLevenberg(counts, design, dispersion, offset, tol = as.numeric(arguments[4]))$coefficients
  },
  # Without a trend or a prior, each gene gets its own maximum, and no time goes on either.
  estimateDisp = function() {
    found <- estimateDisp(counts, design, offset = offset, prior.df = 0, trend.method = "none", min.row.sum = 0)
    -log(found$tagwise.dispersion)
  }
)
seconds <- Inf
for (round in 1:3) {
  seconds <- min(seconds, system.time(answer <- fit())[["elapsed"]])
  if (seconds > 1) break # the harness's turns are repetition enough
}
writeBin(as.vector(t(answer)), "answer")
cat(seconds)
