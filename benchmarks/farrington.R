# Rscript farrington.R COUNTS OUT: the fitted mean and dispersion of each area's last week, with Noufaily's settings.
suppressMessages(library(surveillance))
files <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.table(files[1]))
settings <- list(
  range = nrow(counts), b = 5, w = 3, noPeriods = 10, pastWeeksNotIncluded = 26, reweight = TRUE,
  weightsThreshold = 2.58, trend = TRUE, pThresholdTrend = 1, thresholdMethod = "nbPlugin", alpha = 0.01,
  limit54 = c(0, 4), glmWarnings = FALSE
)
found <- suppressWarnings(farringtonFlexible(sts(counts, frequency = 52), settings))
fitted <- with(found@control, cbind(c(mu0Vector), c(phiVector), c(upperbound(found))))
write.table(fitted, files[2], na = "nan", row.names = FALSE, col.names = FALSE)
