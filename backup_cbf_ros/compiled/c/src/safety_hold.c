/* The limits that a command must keep while it is held, and the check of a command. */
#include "safety_tick.h"

/* While `is_recovering`, limits on the state alone are left out: it may be past them. */
void safety_hold_move_to(safety_filter *f, const double *state, const safety_rows *rows,
                         int is_recovering) {
  safety_hold *hold = &f->law.hold;
  copy(hold->limits.given.state, state, SAFETY_PLANNED);
  hold->limits.given.recovering[0] = is_recovering;
  hold->is_evaluated = 0;
#if SAFETY_HAS_METRIC
  copy(hold->limits.given.stretch, rows->stretch, INPUTS * INPUTS);
  copy(hold->curvature.given.stretch, rows->stretch, INPUTS * INPUTS);
#else
  (void)rows;
#endif
}

const double *safety_hold_follow(safety_filter *f, const double *command) {
  safety_hold *hold = &f->law.hold;
  if (!hold->is_evaluated || !are_equal(command, hold->limits.given.command)) {
    copy(hold->limits.given.command, command, INPUTS);
    safety_run_hold(&f->scratch.work, &hold->limits);
    hold->is_evaluated = 1;
  }
  return hold->limits.found.next_state;
}

static void follow_point(safety_filter *f, const double *point) {
#if SAFETY_HAS_METRIC
  double command[INPUTS];
  multiply(command, f->law.hold.limits.given.stretch, point);
  safety_hold_follow(f, command);
#else
  safety_hold_follow(f, point);
#endif
}

static int keeps_limits(const safety_hold_kernel *limits) {
  return least_of(limits->found.values, COUNT(limits->found.values)) >= -VALUE_TOLERANCE;
}

int safety_hold_admits(safety_filter *f, const double *point) {
  follow_point(f, point);
  return keeps_limits(&f->law.hold.limits);
}

/* The limits, linearised at `point`. A question about another point overwrites them. */
safety_polyhedron safety_hold_tangents(safety_filter *f, const double *point) {
  const safety_hold_kernel *limits = &f->law.hold.limits;
  safety_polyhedron tangents = {COUNT(limits->found.offsets), limits->found.slopes,
                                limits->found.offsets, NULL, NULL};
  follow_point(f, point);
  return tangents;
}

/* The Hessian of minus the weighted sum of the limits. */
const double *safety_hold_curvature(safety_filter *f, const double *point,
                                    const safety_binding *weights) {
  const safety_hold_kernel *limits = &f->law.hold.limits;
  safety_curvature_kernel *kernel = &f->law.hold.curvature;
  follow_point(f, point);
  copy(kernel->given.state, limits->given.state, SAFETY_PLANNED);
  copy(kernel->given.command, limits->given.command, INPUTS);
  copy(kernel->given.path, limits->found.path, COUNT(kernel->given.path));
  fill(kernel->given.weights, 0, COUNT(kernel->given.weights));
  for (int k = 0; k < weights->count; ++k)
    kernel->given.weights[weights->rows[k]] = weights->multipliers[k];
  safety_run_curvature(&f->scratch.work, kernel);
  return kernel->found.bend;
}

/* Do the limits hold throughout the hold, and is the state at its end in the safe set? This, and
 * not the rows, is what accepts a command. That must be inside the limits on the inputs. */
safety_verdict safety_judge(safety_filter *f, const safety_rows *rows, const double *command) {
  safety_verdict verdict = {0, NULL};
  const double *next_state = safety_hold_follow(f, command);
  if (!keeps_limits(&f->law.hold.limits)) return verdict;
  const double *levels = safety_rows_levels_at(f, rows, next_state);
  double least = least_of(levels, layout_of(rows)->barriers);
  if (!(least > -INFINITY)) return verdict;
  /* Half the tolerance is left for the difference between the plant and the prediction. */
  verdict.is_safe = least >= smaller(-EDGE_TOLERANCE / 2, larger(rows->level, -EDGE_TOLERANCE));
  verdict.next_levels = levels;
  return verdict;
}
