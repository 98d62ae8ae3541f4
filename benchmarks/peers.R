# Fits one reference case with an R package, and prints its seconds and log-likelihood.
# Usage: Rscript peers.R CASE DATA.csv MODEL
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2])

fit_persons <- function(shared, items) {
  data <- data[rowSums(!is.na(data[items])) > 0 & !is.na(data$day), ]
  shared <- c(shared, list(
    mxMatrix("Unit", 1, 1, name = "u"), mxMatrix("Full", 1, 1, labels = "data.day", name = "t"),
    mxExpectationStateSpaceContinuousTime("A", "B", "C", "D", "Q", "R", "x0", "P0", "u", "t"), mxFitFunctionML()))
  persons <- lapply(split(data, data$id), function(own)
    mxModel(paste0("p", own$id[1]), shared, mxData(own[order(own$day), c(items, "day")], "raw")))
  fit <- mxRun(mxModel("all", unname(persons), mxFitFunctionMultigroup(paste0("p", names(persons)))), silent = TRUE)
  -fit$output$fit / 2
}

one_process <- function() {
  items <- c("tense", "worry", "nervous")
  # The latent mean is absorbed by the three intercepts, and the process starts in its stationary distribution.
  shared <- list(
    mxMatrix("Full", 1, 1, TRUE, -1, "drift", ubound = -1e-4, name = "A"), mxMatrix("Zero", 1, 1, name = "B"),
    mxMatrix("Full", 3, 1, c(FALSE, TRUE, TRUE), 1, c(NA, "l2", "l3"), name = "C", dimnames = list(items, "f")),
    mxMatrix("Full", 3, 1, TRUE, 1.7, paste0("m", 1:3), name = "D"),
    mxMatrix("Full", 1, 1, TRUE, 0.4, "variance", lbound = 1e-4, name = "P0"), mxAlgebra(-2 * A * P0, name = "Q"),
    mxMatrix("Diag", 3, 3, TRUE, 0.3, paste0("r", 1:3), lbound = 1e-4, name = "R"),
    mxMatrix("Zero", 1, 1, name = "x0"))
  fit_persons(shared, items)
}

cross_lagged <- function() {
  items <- c("worry", "nervous", "hopeless", "anhedonia")
  shared <- list(
    mxMatrix("Full", 2, 2, TRUE, -diag(2), paste0("a", 1:4), name = "A"), mxMatrix("Zero", 2, 1, name = "B"),
    mxMatrix("Full", 4, 2, 1:8 %in% c(2, 8), c(1, 1, 0, 0, 0, 0, 1, 1), c(NA, "l2", rep(NA, 5), "l4"), name = "C",
             dimnames = list(items, c("f", "g"))),
    mxMatrix("Full", 4, 1, TRUE, 1.7, paste0("m", 1:4), name = "D"),
    mxMatrix("Lower", 2, 2, TRUE, c(0.8, 0, 0.8), paste0("q", 1:3), name = "L"), mxAlgebra(L %*% t(L), name = "Q"),
    mxMatrix("Iden", 2, 2, name = "I"), mxAlgebra(-solve(A %x% I + I %x% A) %*% cvectorize(Q), name = "V"),
    mxAlgebra(cbind(V[1:2, 1], V[3:4, 1]), name = "P0"),
    mxMatrix("Diag", 4, 4, TRUE, 0.3, paste0("r", 1:4), lbound = 1e-4, name = "R"),
    mxMatrix("Zero", 2, 1, name = "x0"))
  fit_persons(shared, items)
}

state_spaces <- list(three_indicators_exp = one_process, cross_lagged_latents = cross_lagged)
if (arguments[1] %in% names(state_spaces)) {
  suppressMessages(library(OpenMx))
  mxOption(key = "Number of Threads", value = parallel::detectCores())
  work <- state_spaces[[arguments[1]]]; runs <- 1
} else {
  suppressMessages(library(lavaan))
  runs <- 15
  if (arguments[1] == "lavaan_growth") {
    wide <- reshape(data[c("id", "wave", "y")], idvar = "id", timevar = "wave", direction = "wide")
    model <- "i =~ 1*y.0 + 1*y.1 + 1*y.2 + 1*y.3; s =~ 0*y.0 + 1*y.1 + 2*y.2 + 3*y.3
      y.0 ~~ r*y.0; y.1 ~~ r*y.1; y.2 ~~ r*y.2; y.3 ~~ r*y.3"
    work <- function() growth(model, wide)@loglik$loglik
  } else {
    work <- function() sem(arguments[3], data, meanstructure = TRUE)@loglik$loglik
  }
}
seconds <- numeric(runs)
for (run in seq_len(runs)) {
  start <- Sys.time(); loglik <- work(); seconds[run] <- as.numeric(Sys.time() - start, units = "secs")
}
cat(sprintf("%.5f %.5f\n", median(seconds), loglik))
