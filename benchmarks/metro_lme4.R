# The model of docs/metro.md in lme4: Rscript metro_lme4.R SALES OUT
# SALES has log_price, city, size, the polynomials d1.., the year indicators y1.. and covariates x1..
suppressMessages(library(lme4))
paths <- commandArgs(trailingOnly = TRUE)
sales <- read.csv(paths[1], colClasses = c(city = "factor"))
named <- function(prefix) grep(paste0("^", prefix, "[0-9]+$"), names(sales), value = TRUE)
gradient <- paste(named("d"), collapse = " + ")
terms <- c(
  sprintf("(%s) * size", gradient), named("y"), named("x"),
  sprintf("(1 + %s | city)", gradient), sprintf("(0 + %s | city)", named("y"))
)
# Skipping the Hessian at the end is the saving that lme4's notes on performance advise.
control <- lmerControl(calc.derivs = FALSE, check.conv.singular = "ignore")
seconds <- system.time(
  model <- lmer(reformulate(terms, "log_price"), sales, REML = TRUE, control = control)
)[["elapsed"]]
writeLines(format(c(seconds, sigma(model), fitted(model)), digits = 15), paths[2])
