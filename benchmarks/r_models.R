# The models of benchmarks/r.py. The same file runs on dcpr (dcplan-r --as-cvxr) and on CVXR.
# Usage: r_models.R MODEL SIZE. It prints numbers on one line: first CPU seconds, then the answer.
suppressPackageStartupMessages(library(CVXR))

timed <- function(work) {
  spent <- system.time(answer <- work)
  c(spent[["user.self"]] + spent[["sys.self"]], answer)
}

schedule_problem <- function(steps) {
  dose <- Variable(steps - 1, nonneg = TRUE)
  tumour <- Variable(steps)
  harm <- Variable(steps)
  rules <- list(tumour[1] == 0, harm[1] == 0, tumour[steps] <= log(0.01), dose <= 1.2)
  for (t in seq_len(steps - 1)) {
    rules[[length(rules) + 1]] <- tumour[t + 1] == tumour[t] - 0.6 * dose[t] + log(1.05)
    rules[[length(rules) + 1]] <- harm[t + 1] == harm[t] + 0.3 * dose[t] + log(0.98)
  }
  Problem(Minimize(max(harm)), rules)
}

schedule <- function(steps) timed(solve(schedule_problem(steps))$value)

# The same model without the loop, which is its best form for CVXR.
schedule_vectorised <- function(steps) {
  fit <- function() {
    dose <- Variable(steps - 1, nonneg = TRUE)
    tumour <- Variable(steps)
    harm <- Variable(steps)
    rules <- list(
      tumour[1] == 0, harm[1] == 0, tumour[steps] <= log(0.01), dose <= 1.2,
      diff(tumour) == log(1.05) - 0.6 * dose, diff(harm) == log(0.98) + 0.3 * dose
    )
    solve(Problem(Minimize(max(harm)), rules))$value
  }
  timed(fit())
}

isotonic <- function(fits) {
  fit <- function(k) {
    y <- seq_len(166) / 166 + 0.3 * sin(k * seq_len(166)^2)
    beta <- Variable(166)
    cost <- 0.5 * sum((y - beta)^2) + 0.44 * sum(pos(-diff(beta)))
    result <- solve(Problem(Minimize(cost)))
    result$value + sum(result$getValue(beta))
  }
  timed(sum(vapply(seq_len(fits), fit, 0)))
}

control_problem <- function(steps) {
  a <- diag(4) + 0.01
  x <- Variable(4, steps + 1)
  u <- Variable(4, steps)
  cost <- 0
  rules <- list()
  for (t in seq_len(steps)) {
    cost <- cost + sum_squares(x[, t + 1]) + p_norm(u[, t], 1)
    rules[[t]] <- x[, t + 1] == a %*% x[, t] + u[, t]
  }
  Problem(Minimize(cost), rules)
}

best_build <- function(build, steps) min(replicate(5, timed(is.null(build(steps)))[1]))
build_schedule <- function(steps) best_build(schedule_problem, steps)
build_control <- function(steps) best_build(control_problem, steps)

# Resident megabytes after a fifth of the solves, and after them all.
memory <- function(solves) {
  resident_after <- function(count) {
    for (i in seq_len(count)) {
      x <- Variable(20)
      solve(Problem(Minimize(sum((x - sin(i))^2)), list(x >= 0)))$getValue(x)
    }
    gc()
    as.numeric(system2("ps", c("-o", "rss=", "-p", Sys.getpid()), stdout = TRUE)) / 1024
  }
  c(resident_after(solves / 5), resident_after(solves * 4 / 5))
}

arguments <- commandArgs(trailingOnly = TRUE)
cat(format(match.fun(arguments[1])(as.numeric(arguments[2])), digits = 12), "\n")
