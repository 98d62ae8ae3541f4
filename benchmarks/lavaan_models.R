# Fits each model of a JSON file with lavaan, for lavaan_models.py. Usage: Rscript lavaan_models.R MODELS RESULTS
suppressPackageStartupMessages(library(lavaan))
files <- commandArgs(trailingOnly = TRUE)
tables <- new.env()

fit_one <- function(case) {
  if (is.null(tables[[case$data]])) tables[[case$data]] <- read.csv(case$data)
  options <- lapply(case$options, unlist)
  names(options) <- gsub("_", ".", names(options))
  if (!is.null(options$effect.coding)) options$meanstructure <- TRUE  # as it does in semlgp
  warned <- FALSE
  withCallingHandlers(
    {
      arguments <- c(list(model = case$model, data = tables[[case$data]], information = "observed"), options)
      fit <- do.call(case$call, arguments)
      result <- list(warned = warned || !lavInspect(fit, "converged"), groups = I(lavInspect(fit, "group.label")))
      result$estimates <- cbind(parTable(fit)[c("lhs", "op", "rhs", "group", "free", "exo", "est", "se")])
      result$measures <- as.list(fitMeasures(fit))
      result$standardized <- standardizedSolution(fit)
      result$r_squared <- as.list(if (length(result$groups)) lavInspect(fit, "r2")[[1]] else lavInspect(fit, "r2"))
      result$indices <- tryCatch(modindices(fit), error = function(error) NULL)
      result
    },
    warning = function(warning) {
      if (!grepl("exogenous|single label|information", conditionMessage(warning))) warned <<- TRUE
      invokeRestart("muffleWarning")
    }
  )
}

results <- lapply(jsonlite::read_json(files[1]), function(case) tryCatch(fit_one(case), error = function(error) NULL))
jsonlite::write_json(results, files[2], auto_unbox = TRUE, digits = NA, na = "null", null = "null")
