# Writes lavaan's results for the cases that every contributor can run. From the project's root:
#   Rscript tests/lavaan/write.R
# The data are the bundled correlations of Hodge and Treiman, and two simulated tables.
library(lavaan)

keep <- function(name, model, ...) {
  fit <- sem(model, ...)
  rows <- parameterEstimates(fit)
  wanted <- c("chisq", "df", "rmsea", "logl", "aic", "bic", "srmr")
  # The papers print LISREL's GFI, in which the causes are random too.
  gfi <- unname(fitMeasures(sem(model, ..., fixed.x = FALSE), "gfi_lisrel"))
  found <- list(
    lavaan = as.character(packageVersion("lavaan")),
    model = model,
    parameters = data.frame(op = rows$op, rhs = rows$rhs, est = rows$est, se_expected = rows$se),
    fit = as.list(c(unclass(fitMeasures(fit, wanted)), gfi = gfi))
  )
  path <- sprintf("tests/lavaan/%s.lavaan.json", name)
  jsonlite::write_json(found, path, auto_unbox = TRUE, digits = 8, pretty = TRUE)
}

correlations <- as.matrix(read.csv("bayes_shadow/data/bundle/hodge_treiman_corr.csv", row.names = 1))
model <- "social =~ church + member + friends; social ~ income + occup + educ"
keep("hodge_treiman", model, sample.cov = correlations, sample.nobs = 530)

model <- "eta =~ y1 + y2 + y3; eta ~ x1 + x2"
for (name in c("simulated", "simulated_heywood")) {
  set.seed(1)
  x <- matrix(rnorm(300), 150)
  eta <- x %*% c(0.6, -0.4) + rnorm(150, sd = 0.6)
  errors <- matrix(rnorm(450), 150)
  if (name == "simulated_heywood") {
    # Errors that offset each other make the first indicator seem better than exact.
    errors <- cbind(0.1 * errors[, 1], errors[, 2], 0.5 * errors[, 3] - errors[, 2])
  }
  y <- eta %*% t(c(1, 0.8, 1.2)) + 0.7 * errors
  data <- setNames(data.frame(round(cbind(x, y), 3)), c("x1", "x2", "y1", "y2", "y3"))
  write.csv(cbind(data, simulated = 1), sprintf("tests/lavaan/%s.csv", name), row.names = FALSE)
  keep(name, model, data = data)
}
