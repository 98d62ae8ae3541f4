# Writes survey.csv (simulated) and lavaan.json. Run it in this folder: Rscript make_lavaan.R
suppressMessages({library(lavaan); library(jsonlite)})
set.seed(1)

simulate_site <- function(n, site, shift, spread) {
  age <- rnorm(n); dose <- 0.3 * age + rnorm(n); h <- rnorm(n)
  factor <- function(weight) weight * h + rnorm(n, sd = 0.7)
  f <- shift + spread * factor(0.8) + 0.3 * age; g <- factor(0.7) + 0.2 * dose; k <- factor(0.6)
  item <- function(mean, signal, sd = 0.7) mean + signal + rnorm(n, sd = sd)
  level <- rnorm(n, 1); slope <- 0.3 * level + rnorm(n, 0.5, 0.5); common <- rnorm(n, sd = 0.3)
  b <- replicate(4, rnorm(n))
  data <- data.frame(
    site, age, dose,
    x1 = item(3 + shift, f + common), x2 = item(2, 0.8 * f + common), x3 = item(1, 1.2 * f), x4 = item(0, 0.6 * f),
    y1 = item(1, g), y2 = item(2, 0.9 * g), y3 = item(3, 0.7 * g + 0.2 * f),
    z1 = item(0, k), z2 = item(0, 1.1 * k), z3 = item(0, 0.8 * k),
    t1 = item(0, level), t2 = item(0, level + slope), t3 = item(0, level + 2 * slope), t4 = item(0, level + 3 * slope))
  for (j in 1:9) data[[paste0("b", j)]] <- item(0, c(0.9, 0.4, 0.7)[(j - 1) %% 3 + 1] * b[, 1] + c(0.4, 0.8, 0.6)[(j - 1) %% 3 + 1] * b[, 2 + (j - 1) %/% 3])
  data$m1 <- ifelse(runif(n) < 0.15, NA, data$x1); data$m2 <- ifelse(runif(n) < 0.2, NA, data$x2)
  data
}
data <- rbind(simulate_site(160, "east", 0, 1), simulate_site(140, "west", 0.4, 1.2))
data[-1] <- round(data[-1], 2)
write.csv(data, "survey.csv", row.names = FALSE, quote = FALSE, na = "")

one <- "f =~ x1 + x2 + x3 + x4"
two <- paste(one, "g =~ y1 + y2 + y3", sep = "\n")
three <- paste(two, "k =~ z1 + z2 + z3", sep = "\n")
scalar <- c("loadings", "intercepts")
by_site <- function(model, ...) list(model = model, group = "site", ...)
cases <- list(
  one_factor = list(model = one),
  std_lv = list(model = one, std.lv = TRUE),
  freed_marker = list(model = "f =~ NA*x1 + x2 + x3 + x4\nf ~~ 1*f"),
  equal_labels = list(model = "f =~ x1 + a*x2 + a*x3 + x4\nx1 ~~ r*x1\nx2 ~~ r*x2"),
  label_on_marker = list(model = "f =~ a*x1 + a*x2 + x3 + x4"),
  linear_constraint = list(model = "f =~ x1 + a*x2 + b*x3 + c*x4\na + b == 2\nratio := c / a"),
  fixed_and_started = list(model = "f =~ x1 + 0.8*x2 + start(1.1)*x3 + x4\nx4 ~ 0.1*1"),
  latent_mean = list(model = paste(one, "x2 ~ 0*1\nf ~ 1", sep = "\n")),
  missing_cells = list(model = "f =~ m1 + m2 + x3 + x4"),
  covariates = list(model = paste(one, "f ~ age + dose", sep = "\n")),
  direct_effect = list(model = paste(one, "f ~ age\nx2 ~ age", sep = "\n")),
  regression = list(model = "x1 ~ age + dose"),
  two_outcomes = list(model = "x1 + y1 ~ age + dose"),
  mediation = list(model = "x1 ~ a*age\ny1 ~ b*x1 + c*age\nindirect := a*b\ntotal := c + a*b"),
  lone_indicator = list(model = paste(one, "g =~ y1", sep = "\n")),
  two_factors = list(model = two),
  orthogonal = list(model = paste(three, "f ~~ 0*g", sep = "\n")),
  cross_loading = list(model = paste(two, "f =~ y3\nx1 ~~ x2", sep = "\n")),
  latent_paths = list(model = paste(three, "g ~ a*f\nk ~ b*g + f\nindirect := a*b", sep = "\n")),
  latent_outcomes = list(model = paste(three, "g + k ~ f", sep = "\n")),
  second_order = list(model = paste(three, "h =~ f + g + k", sep = "\n")),
  bifactor = list(model = "all =~ b1 + b2 + b3 + b4 + b5 + b6 + b7 + b8 + b9
    s1 =~ b1 + b2 + b3\ns2 =~ b4 + b5 + b6\ns3 =~ b7 + b8 + b9
    all ~~ 0*s1 + 0*s2 + 0*s3\ns1 ~~ 0*s2 + 0*s3\ns2 ~~ 0*s3", std.lv = TRUE),
  wide_growth = list(model = "i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4\ns =~ 0*t1 + 1*t2 + 2*t3 + 3*t4
    t1 + t2 + t3 + t4 ~ 0*1\ni + s ~ 1"),
  configural = by_site(one),
  metric = by_site(one, group.equal = "loadings"),
  scalar = by_site(one, group.equal = scalar),
  strict = by_site(one, group.equal = c(scalar, "residuals")),
  equal_means = by_site(one, group.equal = c(scalar, "residuals", "means")),
  first_item_freed = by_site(one, group.equal = scalar, group.partial = c("f=~x1", "x1~1")),
  marker_freed_in_one_group = by_site("f =~ c(1, NA)*x1 + c(a, a)*x2 + c(b, b)*x3 + x4"),
  std_lv_configural = by_site(one, std.lv = TRUE),
  std_lv_scalar = by_site(one, std.lv = TRUE, group.equal = scalar),
  labels_by_group = by_site("f =~ x1 + c(a, a)*x2 + c(b1, b2)*x3 + x4\nd := b1 - b2"),
  equal_structure = by_site(two, group.equal = c("loadings", "lv.variances", "lv.covariances")),
  equal_covariance_only = by_site(two, group.equal = "lv.covariances"),
  equal_regressions = by_site(paste(one, "f ~ age", sep = "\n"), group.equal = c("loadings", "regressions")))

run <- function(case, ...) do.call("sem", c(case, list(data = data, meanstructure = TRUE, missing = "ml",
  information = "observed", ...)))
describe <- function(case) {
  fit <- run(case)
  table <- parTable(fit)
  table$std_all <- standardizedSolution(fit, se = FALSE, remove.eq = FALSE)$est.std
  table <- table[table$op != "==" & table$exo == 0, c("lhs", "op", "rhs", "group", "free", "est", "se", "std_all")]
  measures <- fitMeasures(fit, c("logl", "npar", "aic", "bic", "chisq", "df", "cfi", "tli", "rmsea", "srmr"))
  list(call = case, table = table, measures = as.list(measures))
}
fits <- lapply(cases, function(case) suppressWarnings(describe(case)))

scores <- head(lavPredict(run(cases$two_factors)), 5)
robust <- parTable(run(cases$scalar, se = "robust.huber.white"))
scalar_fit <- run(cases$scalar)
tests <- lavTestScore(scalar_fit)$uni
labelled <- parTable(scalar_fit)[match(tests$lhs, parTable(scalar_fit)$plabel), ]
fixed_model <- "f =~ x1 + x2 + x3 + x4 + 0*y3\ng =~ y1 + y2 + y3\nx1 ~~ 0*x2"
indices <- modindices(run(list(model = fixed_model)))
wald_model <- "f =~ x1 + c(a1, a2)*x2 + c(b1, b2)*x3 + x4\nx1 ~~ c(r1, r2)*x1\nf ~~ c(v1, v2)*f\nd := a1 - a2"
hypotheses <- c("a1 == a2", "v1 == v2", "r1 == 0.5", "d == 0; b1 == b2; r1 == r2", "a1*b1 == 1; log(v1) == log(v2)")
wald <- function(se) sapply(hypotheses, function(h) lavTestWald(run(by_site(wald_model), se = se), h)$stat)
steps <- lapply(cases[c("configural", "metric", "scalar", "strict", "equal_means")], run)
ladder <- with(steps, lavTestLRT(configural, metric, scalar, strict, equal_means))

write_json(list(
  version = as.character(packageVersion("lavaan")), fits = fits, scores = scores,
  robust = robust[robust$free > 0, c("lhs", "op", "rhs", "group", "se")],
  released = data.frame(name = paste0(labelled$lhs, labelled$op, labelled$rhs), mi = tests$X2),
  freed = list(model = fixed_model, table = indices[paste0(indices$lhs, indices$op, indices$rhs) %in% c("f=~y3", "x1~~x2"), 1:5]),
  wald = list(model = wald_model, standard = as.list(wald("standard")), robust = as.list(wald("robust.huber.white"))),
  ladder = list(chisq_diff = ladder$`Chisq diff`[-1], df_diff = ladder$`Df diff`[-1], pvalue = ladder$`Pr(>Chisq)`[-1])
), "lavaan.json", auto_unbox = TRUE, digits = 7, dataframe = "columns", na = "null")
