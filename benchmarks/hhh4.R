# R's hhh4 one week ahead on influenza in 2008-W02 to W15, for epidemics.py: Rscript hhh4.R OUT
suppressMessages(library(surveillance))
data(fluBYBW)
found <- NULL
for (seasonal in c(FALSE, TRUE)) for (normalize in c(FALSE, TRUE)) {
  epidemic <- if (seasonal) addSeason2formula(~1, period = 52) else ~1
  fit <- hhh4(fluBYBW, list(
    end = list(f = addSeason2formula(~1, period = 52), offset = population(fluBYBW)), ar = list(f = epidemic),
    ne = list(f = epidemic, weights = neighbourhood(fluBYBW) == 1, normalize = normalize),
    family = "NegBin1", subset = 2:365
  ))
  made <- oneStepAhead(fit, tp = c(365, 378), type = "rolling", which.start = "final", verbose = FALSE)
  found <- rbind(found, data.frame(
    seasonal, normalize, cases = c(made$observed), mean = c(made$pred), size = c(exp(made$psi))
  ))
}
write.csv(found, commandArgs(trailingOnly = TRUE)[1], row.names = FALSE)
