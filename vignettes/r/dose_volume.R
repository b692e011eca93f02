#' # Dose-volume goals, passes and slack
#'
#' A goal such as $D_{20} \le 18$ Gy lets a fifth of a structure exceed 18 Gy, and choosing which
#' fifth is not a convex problem. The first pass uses a convex condition that implies the goal: for
#' doses $y$ in $N$ voxels and some $a \ge 0$,
#'
#' $$
#' \sum_i (a + y_i - 18)_+ \le 0.2\, N a.
#' $$
#'
#' That is cautious, and here it needs slack. Later passes bound only the voxels that had most
#' margin, and win back the difference. The case is the phantom that dcplan generates: a target
#' wrapped around a spinal cord. The passes minimise the dissertation's linear objective, which is
#' not the default for a case with a voxel grid, so the script asks for it.

library(dcpr)

case <- phantom_case()
first <- plan_treatment(case, passes = 1)
final <- plan_treatment(case, objective = "linear", warm_start = FALSE)
final
c(one_pass = first$objective, final = final$objective)

plot(final, first)

#' Now ask too much: almost no dose to the gland, which touches the target. With a lower priority
#' than the rest, it is this goal that gets the slack, and the result says what stands in its way.

goals(case, "Gland") <- c(goals(case, "Gland"), "Dmean <= 1 Gy (priority 2)")
relaxed <- plan_treatment(case, passes = 2)
relaxed

plot(relaxed)
