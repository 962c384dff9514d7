# EpiEstim's estimate_R, with its default weekly windows, on each region of a table of new counts.
# Prints the seconds that the estimates alone took.
suppressMessages(library(EpiEstim))
counts <- read.csv(commandArgs(trailingOnly = TRUE)[1])
series <- split(pmax(counts$cases, 0, na.rm = TRUE), counts$region)
config <- make_config(list(mean_si = 4.8, std_si = 2.3))
took <- system.time(for (cases in series) {
  suppressWarnings(suppressMessages(estimate_R(cases, method = "parametric_si", config = config)))
})
cat(took[["elapsed"]], "\n")
