# %% [markdown]
# # Dose-volume goals, passes and slack
#
# A goal such as $D_{20} \le 18$ Gy lets a fifth of a structure exceed 18 Gy, and choosing which
# fifth is not a convex problem. The first pass uses a convex condition that implies the goal: for
# doses $y$ in $N$ voxels and some $a \ge 0$,
#
# $$
# \sum_i (a + y_i - 18)_+ \le 0.2\, N a.
# $$
#
# That is cautious, and here it needs slack. Later passes bound only the voxels that had most
# margin, and win back the difference. The case is the phantom that dcplan generates: a target
# wrapped around a spinal cord. The passes minimise the dissertation's linear objective, which is
# not the default for a case with a voxel grid, so the script asks for it.

# %%
from planning.static import CasePlotter, D, Gy, phantom_case

case = phantom_case()
_, first = case.plan(passes=1)
_, final = case.plan(objective="linear", warm_start=False)
print(final)
print(f"Objective {first.objective:.4f} after one pass, {final.objective:.4f} in the end")

figure = CasePlotter(case).plot_multi({"one pass": first, "final": final}, show=True)

# %% [markdown]
# Now ask too much: almost no dose to the gland, which touches the target. With a lower priority
# than the rest, it is this goal that gets the slack, and the result says what stands in its way.

# %%
case.anatomy["Gland"].constraints += (D("mean") <= 1 * Gy).with_priority(2)
_, relaxed = case.plan(passes=2)
print(relaxed)

figure = CasePlotter(case).plot(relaxed, show=True)
