# grf's multi-arm causal forest on a file of rows: the outcome, the arm and the covariates.
# For each row it prints every arm's doubly robust score, and then its out-of-bag effect.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.matrix(read.csv(arguments[1], header = FALSE))
forest <- grf::multi_arm_causal_forest(
  rows[, -(1:2)], rows[, 1], factor(rows[, 2]),
  num.trees = 1000, num.threads = 1, seed = as.integer(arguments[2])
)
scores <- grf::get_scores(forest)[, , 1]
effects <- predict(forest, num.threads = 1)$predictions[, , 1]
write.csv(cbind(scores, effects), row.names = FALSE)
