influence <- rbind(c(1, 0.8), c(0.8, 1), c(0.6, 0.1), c(0.2, 0.1))
asked <- list(
  prescribe("PTV", "Dmin >= 57 Gy", dose = 60, label = 7),
  prescribe("Cord", c("Dmax <= 20 Gy", "Dmean <= 15 Gy"), label = 8)
)

test_that("a static plan reports what R computes from its weights", {
  plan <- plan_treatment(static_case(influence, c(7, 7, 8, 8), asked))
  dose <- drop(influence %*% plan$weights)
  expect_true(plan$all_met)
  expect_equal(plan$dose, dose)
  expect_equal(plan$goals$achieved, c(min(dose[1:2]), max(dose[3:4]), mean(dose[3:4])))
  expect_true(min(dose[1:2]) > 56.999 && max(dose[3:4]) < 20.001)
  expect_identical(as.data.frame(plan)$structure, c("PTV", "Cord", "Cord"))
  expect_equal(plan$structures$mean, c(mean(dose[1:2]), mean(dose[3:4])))
  curve <- plan$dvh[plan$dvh$structure == "Cord", ]
  expect_equal(curve$percent, vapply(curve$dose, function(d) 100 * mean(dose[3:4] >= d), 0))
  expect_output(print(plan), "Every goal is met")
})

test_that("labels, names, voxel numbers, tables and files state the same case", {
  table <- data.frame(
    name = c("PTV", "Cord", "Cord"), dose = c(60, NA, NA),
    goal = c("Dmin >= 57 Gy", "Dmax <= 20 Gy", "Dmean <= 15 Gy")
  )
  by_voxel <- list(
    prescribe("PTV", table$goal[1], dose = 60, voxels = 1:2),
    prescribe("Cord", table$goal[2:3], voxels = c(FALSE, FALSE, TRUE, TRUE))
  )
  folder <- withr::local_tempdir()
  writeLines(apply(influence, 1, toString), file.path(folder, "dose_matrix.csv"))
  writeLines(c("7", "7", "8", "8"), file.path(folder, "voxel_labels.csv"))
  writeLines(c(
    "- {name: PTV, label: 7, is_target: true, dose: 60 Gy, constraints: [Dmin >= 57 Gy]}",
    "- {name: Cord, label: 8, is_target: false, constraints: [Dmax <= 20 Gy, Dmean <= 15 Gy]}"
  ), file.path(folder, "prescription.yaml"))
  cases <- list(
    static_case(influence, factor(c("PTV", "PTV", "Cord", "Cord")), table),
    static_case(influence, prescription = by_voxel),
    static_case(influence, c(7L, 7L, 8L, 8L), file.path(folder, "prescription.yaml")),
    read_case(folder)
  )
  for (case in cases) {
    expect_equal(evaluate_plan(case, c(10, 50))$goals$achieved, c(50, 11, 9))
  }
  skip_if_not_installed("Matrix")
  sparse <- static_case(Matrix::Matrix(influence, sparse = TRUE), c(7, 7, 8, 8), asked)
  expect_equal(as.matrix(dose_matrix(sparse)), influence)
})

test_that("editing goals leaves the original case alone, and a miss is reported", {
  case <- harder <- static_case(influence, c(7, 7, 8, 8), asked)
  goals(harder, "Cord") <- c(goals(case, "Cord"), "Dmax <= 1 Gy")
  expect_identical(c(nrow(goals(case)), nrow(goals(harder))), 3:4)
  expect_false(plan_treatment(harder)$all_met)
  expect_true(plan_treatment(case)$all_met)
  expect_output(print(harder), "4 voxels, 2 beams")
})

test_that("one spike does not flatten the histogram, and a plan has the planner's notes", {
  rx <- list(prescribe("PTV", dose = 60, label = 7), prescribe("Cord", label = 8))
  plan <- evaluate_plan(static_case(diag(4), c(7, 7, 8, 8), rx), c(60, 58, 5400, 0))
  target <- plan$dvh[plan$dvh$structure == "PTV", ]
  expect_equal(range(target$dose[target$percent == 50]), c(58.5, 60))
  withr::local_pdf(NULL)
  plot(plan)
  expect_lt(graphics::par("usr")[2L], 250)
  plan <- plan_treatment(static_case(influence, c(7, 7, 8, 8), asked), objective = "clinical")
  expect_output(print(plan), "not smoothed")
})

test_that("a plan has its quality, and prints a hot spot that no goal covers", {
  rx <- list(prescribe("PTV", dose = 60, label = 7), prescribe("Cord", label = 8))
  plan <- evaluate_plan(static_case(diag(4), c(7, 7, 8, 8), rx), c(60, 58, 90, 0))
  expect_equal(plan$quality$conformity, 2^2 / (2 * 3))
  expect_equal(plan$quality$levels$coldest, 58)
  expect_identical(plan$quality$hottest$structure, "Cord")
  expect_true(is.na(plan$quality$modulation))
  expect_output(print(plan), "Warning: Hot spot of 90.0 Gy in Cord")
  expect_output(print(plan), "Conformity at 60 Gy +0.67")
})

test_that("bad planning input is named, counting from one", {
  bad <- function(call, text) expect_error(call, text, fixed = TRUE, class = "dcpr_error")
  labels <- c(7, 7, 8, 8)
  bad(static_case(replace(influence, 7, NA), labels, asked), "at [3, 2]")
  bad(static_case(replace(influence, 7, -1), labels, asked), "[3, 2]")
  bad(evaluate_plan(static_case(influence, labels, asked), c(1, -1)), "[2]")
  bad(static_case(influence, labels, prescribe("PTV", "hot", dose = 60, label = 7)), "hot")
  bad(static_case(influence, prescription = prescribe("PTV", dose = 1, voxels = 0:1)), "1 to 4")
  bad(static_case(influence, labels, data.frame(name = "PTV", dose = 1:2)), "disagree")
  bad(static_case(influence, labels, data.frame(name = "PTV", gaol = "Dmax < 1 Gy")), "gaol")
  expect_error(read_case(tempfile()), class = "dcpr_input_error")
})

structures <- data.frame(
  name = c("Tumour", "Organ"), is_target = c(TRUE, FALSE), alpha = c(0.1, 0.2),
  beta = c(0.01, 0.02), gamma = c(0.05, 0), health_initial = c(1, 0), health_lower_bound = c(NA, -1)
)
reach <- rbind(c(1, 1, 0.5), c(0.2, 0.5, 0.4))

test_that("an adaptive plan follows the linear-quadratic model, as R computes it", {
  daily <- outer(reach, 1:4 / 2)
  plan <- plan_treatment(adaptive_case(structures, daily, 4))
  doses <- vapply(1:4, function(t) drop(daily[, , t] %*% plan$weights[t, ]), numeric(2))
  change <- with(structures, gamma - alpha * doses - beta * doses^2)
  expect_equal(unname(plan$doses), t(doses))
  expect_equal(unname(plan$health), apply(cbind(c(1, 0), change), 1, cumsum))
  expect_identical(colnames(plan$health), structures$name)
  expect_identical(range(plan$trajectories$session), c(1L, 4L))
  expect_true(plan$all_met && plan$health[5, "Tumour"] < plan$untreated[5, "Tumour"])
})

test_that("a health map written in R sees sessions from one, and may fail safely", {
  case <- adaptive_case(structures, reach, 3)
  drift <- function(health, dose, session) health + c(session, 0)
  plan <- evaluate_plan(case, matrix(0, 3, 3), drift)
  expect_equal(plan$health[, "Tumour"], 1 + 0.05 * 0:3 + cumsum(0:3))
  expect_error(evaluate_plan(case, matrix(0, 3, 3), function(...) stop("no scan")), "no scan")
  noisy <- function() plan_treatment(case, use_mpc = TRUE, health_map = health_noise(seed = 2))
  expect_equal(noisy()$health, noisy()$health, tolerance = 1e-4)
})

test_that("a course can be stopped and resumed", {
  treatment <- start_treatment(adaptive_case(structures, reach, 2))
  first <- next_beams(treatment)
  resumed <- load_treatment(save_treatment(treatment, withr::local_tempfile()))
  second <- next_beams(resumed, health = c(0.9, -0.1))
  expect_equal(finish_treatment(resumed)$weights, unname(rbind(first, second)))
  expect_output(print(treatment), "1 sessions done, 1 left")
})

test_that("plans are plotted, even once restored, and written", {
  folder <- withr::local_tempdir()
  plans <- list(
    evaluate_plan(static_case(influence, c(7, 7, 8, 8), asked), c(10, 50)),
    plan_treatment(adaptive_case(structures, reach, 3))
  )
  for (plan in plans) {
    picture <- file.path(folder, "plan.pdf")
    restored <- unserialize(serialize(plan, NULL))
    withr::with_pdf(picture, plot(restored, compare = plan), compress = FALSE)
    expect_match(readLines(picture, warn = FALSE), "Dose|Health", all = FALSE, useBytes = TRUE)
    expect_true("report.html" %in% basename(write_plan(plan, folder, overwrite = TRUE)))
  }
  expect_error(write_plan(plan, folder), class = "dcpr_input_error")
})
