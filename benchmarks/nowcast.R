# R's nowcast of the HUS outbreak, for nowcasts.py: Rscript nowcast.R LIST FIRST LAST OUT
suppressMessages(library(surveillance))
given <- commandArgs(trailingOnly = TRUE)
cases <- read.csv(given[1], colClasses = "Date")
levels <- c(0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
prior <- structure("poisgamma", mean.lambda = 50, var.lambda = 3000)
# At its default of 0.1, the delays' prior lets a drawn share be exactly 0, and the nowcast then fails.
settings <- list(gd.prior.kappa = 0.5, N.tInf.max = 300, N.tInf.prior = prior, predPMF = TRUE)
set.seed(1)
found <- NULL
for (day in as.list(seq(as.Date(given[2]), as.Date(given[3]), by = 1))) {
  for (window in c(15, Inf)) {
    # Without dRange the dates end at the last known case, and later days get no nowcast.
    days <- seq(min(cases$dHosp), day, by = 1)
    made <- suppressWarnings(nowcast(
      day, day - 2:0, cases[cases$dReport <= day, ], "dHosp", "dReport", method = "bayes.trunc", D = 15,
      m = if (is.finite(window)) window,
      control = c(list(dRange = days), settings)
    ))
    for (place in 1:3) {
      chances <- made@predPMF[[as.character(day - 3 + place)]]$bayes.trunc
      points <- sapply(levels, function(level) which(cumsum(chances) >= level)[1] - 1)
      found <- rbind(found, data.frame(window, as_of = day, horizon = place - 3, t(unname(points))))
    }
  }
}
write.csv(found, given[4], row.names = FALSE)
