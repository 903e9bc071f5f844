# grf's causal forest on a file of rows: the outcome, the treatment and the covariates.
# It prints the average effect, and then each row's out-of-bag effect and propensity score.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.matrix(read.csv(arguments[1], header = FALSE))
start <- proc.time()
forest <- grf::causal_forest(
  rows[, -(1:2)], rows[, 1], rows[, 2],
  num.trees = 1000, tune.parameters = "all", num.threads = 1, seed = as.integer(arguments[3])
)
average <- grf::average_treatment_effect(forest, target.sample = arguments[2])
seconds <- (proc.time() - start)[["user.self"]]
each <- predict(forest, estimate.variance = TRUE, num.threads = 1)
answers <- data.frame(
  estimate = c(average[["estimate"]], each$predictions),
  std_error = c(average[["std.err"]], sqrt(each$variance.estimates)),
  score = c(NA, forest$W.hat),
  seconds = seconds
)
write.csv(answers, row.names = FALSE)
