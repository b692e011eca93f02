plan_treatment <- function(case, ..., health_map = NULL) {
  if (.is_static(case, health_map)) {
    .plan(.py("static.plan", case, ...), "static_plan")
  } else {
    .plan(.py("adaptive.plan", case, health_map, ...), "adaptive_plan")
  }
}

evaluate_plan <- function(case, weights, health_map = NULL) {
  if (.is_static(case, health_map)) {
    .plan(.py("static.evaluate", case, weights), "static_plan")
  } else {
    .plan(.py("adaptive.evaluate", case, weights, health_map), "adaptive_plan")
  }
}

.is_static <- function(case, health_map) {
  is_static <- inherits(.require(case, c("StaticCase", "AdaptiveCase")), "StaticCase")
  if (is_static && !is.null(health_map)) {
    .fail("dcpr_input_error", "health_map applies to an adaptive case, and this one is static.")
  }
  is_static
}

# Only write_plan() needs Python again, so a saved plan can still be read, printed and plotted.
.plan <- function(parts, kind) {
  structure(parts[names(parts) != "source"], source = parts$source, class = c(kind, "dcpr_plan"))
}

write_plan <- function(plan, dir, overwrite = FALSE) {
  invisible(.py("static.write", attr(.require(plan, "dcpr_plan"), "source"), dir, overwrite))
}

print.dcpr_plan <- function(x, ...) {
  objective <- if (!is.na(x$objective)) paste("Objective:", format(x$objective, digits = 6L))
  warnings <- sprintf("Warning: %s", x[["warnings"]])
  figures <- x[["quality"]]$summary
  writeLines(c(
    x$verdict, warnings, x[["conflicts"]], x[["notes"]], objective, .table_lines(x$goals),
    .titled("The planner's own guards", x[["guards"]]),
    .titled("Given up", x[["given_up"]]),
    .titled("Not judged", x[["not_judged"]]),
    if (!is.null(figures)) c("", paste(format(figures$figure), figures$value))
  ))
  invisible(x)
}

.titled <- function(title, table) {
  if (NROW(table)) c("", title, .table_lines(table)[-1L])
}

as.data.frame.dcpr_plan <- function(x, ...) {
  x$goals
}

# Okabe and Ito's colours, with markers that tell the curves apart in greyscale.
.series <- function(count) {
  colours <- unname(grDevices::palette.colors(8L))[c(7L, 6L, 4L, 1L, 8L, 2L, 3L)]
  list(col = rep_len(colours, count), pch = rep_len(c(1L, 0L, 5L, 3L, 4L, 8L), count))
}

plot.static_plan <- function(x, y = NULL, ..., compare = y,
                             xlab = "Dose (Gy)", ylab = "Volume (%)") {
  plans <- lapply(c(list(x), if (!is.null(compare)) list(compare)), .require, "static_plan")
  if (any(vapply(plans, function(plan) is.null(plan$dvh), NA))) {
    .fail("dcpr_input_error", "There is no plan to plot. ", x$verdict)
  }
  names <- unique(unlist(lapply(plans, function(plan) plan$structures$structure)))
  style <- .series(length(names))
  # A spike does not set the scale. Plans that 0.1.0 saved have no `dose_charted`.
  ends <- vapply(plans, function(plan) min(plan$dose_charted, max(plan$dvh$dose)), 0)
  highest <- max(ends, x$goal_points$dose)
  hottest <- max(x$structures$max, compare$structures$max)
  if (hottest > 1.3 * highest) xlab <- sprintf("%s; the hottest voxel has %.0f Gy", xlab, hottest)
  doses <- c(0, 1.3 * highest) # The legend takes the room on the right.
  graphics::plot(doses, c(0, 100), type = "n", xlab = xlab, ylab = ylab, ...)
  graphics::grid()
  for (k in seq_along(plans)) {
    for (i in seq_along(names)) {
      curve <- plans[[k]]$dvh[plans[[k]]$dvh$structure == names[i], c("dose", "percent")]
      graphics::lines(curve, col = style$col[i], lty = k, lwd = 2)
      marked <- (seq_len(nrow(curve)) + 7L * i) %% 30L == 0L & curve$percent > 0
      graphics::points(curve[marked, ], col = style$col[i], pch = style$pch[i])
    }
  }
  .draw_goals(x$goal_points, style$col[match(x$goal_points$structure, names)])
  graphics::legend("topright", names, col = style$col, pch = style$pch, lwd = 2, bg = "white")
  invisible(x)
}

# A triangle points to the side on which the curve must pass. It is hollow if the goal is missed.
.draw_goals <- function(points, colours) {
  graphics::points(
    points$dose, points$percent,
    pch = ifelse(points$upper, 25L, 24L), cex = 1.4,
    col = colours, bg = ifelse(points$met, colours, "white")
  )
}

plot.adaptive_plan <- function(x, y = c("health", "dose"), ..., compare = NULL) {
  quantity <- match.arg(y)
  names <- colnames(x$health)
  if (!is.null(compare) && !identical(colnames(.require(compare, "adaptive_plan")$health), names)) {
    .fail("dcpr_input_error", "The plans to compare must have the same structures.")
  }
  before <- graphics::par(
    mfrow = grDevices::n2mfrow(length(names), asp = 1.5), mar = c(4, 4, 2, 1), oma = c(2, 0, 0, 0)
  )
  on.exit(graphics::par(before))
  for (name in names) shown <- .draw_course(x, compare, name, quantity, ...)
  graphics::par(fig = c(0, 1, 0, 1), oma = rep(0, 4L), mar = rep(0, 4L), new = TRUE)
  graphics::plot.new()
  graphics::legend(
    "bottom", shown$label,
    col = shown$col, lty = shown$lty, lwd = 2, horiz = TRUE, bty = "n"
  )
  invisible(x)
}

# One structure's panel. Returns the styles, for the legend.
.draw_course <- function(plan, compare, name, quantity, ...) {
  rows <- plan$trajectories[plan$trajectories$structure == name, ]
  is_health <- quantity == "health"
  curve <- function(table) {
    if (!is.null(table)) cbind(seq_len(nrow(table)) - is_health, table[, name])
  }
  field <- if (is_health) "health" else "doses"
  bounds <- lapply(rows[paste0(quantity, c("_lower", "_upper"))], function(bound) c(bound, NA))
  curves <- list(
    curve(plan[[field]]), curve(compare[[field]]), curve(if (is_health) plan$untreated),
    cbind(c(rows$session, NA), unlist(bounds))
  )
  styles <- data.frame(
    label = c("Plan", "Other plan", "Untreated", "Bounds"),
    col = .series(4L)$col[c(2L, 3L, 4L, 1L)], lty = c(1L, 2L, 3L, 4L)
  )
  graphics::plot(
    do.call(rbind, curves),
    type = "n", main = name, xlab = "Treatment session",
    ylab = if (is_health) "Health" else "Dose", ...
  )
  drawn <- which(lengths(curves) > 0L)
  for (k in rev(drawn)) {
    graphics::lines(curves[[k]], col = styles$col[k], lty = styles$lty[k], lwd = 2)
  }
  styles[drawn, ]
}
