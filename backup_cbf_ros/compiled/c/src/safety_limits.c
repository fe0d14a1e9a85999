/* The limits on the inputs alone: a box, a polytope or a curved set. */
#include "safety_tick.h"

/* Two kinds of kernel have these same fields. */
#define READ_BOX(kernel, run)                               \
  copy((kernel).given.live, parameters, SAFETY_PARAMETERS); \
  run(&f->scratch.work, &(kernel));                         \
  copy(limits->lower, (kernel).found.lower, INPUTS);        \
  copy(limits->upper, (kernel).found.upper, INPUTS);        \
  copy(limits->center, (kernel).found.center, INPUTS);      \
  return (kernel).found.has_room[0] > 0

#define READ_VALUES(kernel, run)                               \
  copy((kernel).given.live, f->parameters, SAFETY_PARAMETERS); \
  copy((kernel).given.u, command, INPUTS);                     \
  run(&f->scratch.work, &(kernel));                            \
  return least_of((kernel).found.values, COUNT((kernel).found.values)) >= 0

int safety_limits_at(safety_filter *f, const double *parameters, int is_planned,
                     safety_limits *limits) {
  safety_box_kernel own;
  limits->is_planned = is_planned;
#if SAFETY_HAS_TUBE
  if (is_planned) {
    safety_planned_box_kernel planned;
    READ_BOX(planned, safety_run_planned_box);
  }
#endif
  READ_BOX(own, safety_run_box);
}

static int meets_every_limit(safety_filter *f, const safety_limits *limits, const double *command) {
  safety_inputs_kernel own;
  (void)limits;
#if SAFETY_HAS_TUBE
  if (limits->is_planned) {
    safety_planned_inputs_kernel planned;
    READ_VALUES(planned, safety_run_planned_inputs);
  }
#endif
  READ_VALUES(own, safety_run_inputs);
}

static int is_box(const safety_limits *limits) {
  const int kinds[] = {SAFETY_IS_BOX, SAFETY_PLANS_IN_BOX};
  return kinds[limits->is_planned];
}

int safety_limits_contain(safety_filter *f, const safety_limits *limits, const double *command) {
  int is_inside = is_box(limits);
  if (!all_finite(command, INPUTS)) return 0;
  for (int i = 0; i < INPUTS; ++i)
    is_inside &= limits->lower[i] <= command[i] && command[i] <= limits->upper[i];
  return is_inside || meets_every_limit(f, limits, command);
}

/* Move `outside` to where the way to it from `inside` leaves the limits. */
void safety_limits_last_inside(safety_filter *f, const safety_limits *limits, const double *inside,
                               double *outside) {
  double good[INPUTS], middle[INPUTS];
  copy(good, inside, INPUTS);
  for (int i = 0; i < LIMIT_BISECTIONS; ++i) {
    halfway(middle, good, outside);
    copy(safety_limits_contain(f, limits, middle) ? good : outside, middle, INPUTS);
  }
  copy(outside, good, INPUTS);
}

/* Leave `command` as it is, or move it nearer the centre until it meets every limit exactly. */
void safety_limits_enforce(safety_filter *f, const safety_limits *limits, double *command) {
  const double misses[] = SOLVER_MISSES;
  double nearby[INPUTS];
  if (!is_box(limits) && safety_limits_contain(f, limits, command)) return;
  clip(command, limits->lower, limits->upper);
  if (is_box(limits) || safety_limits_contain(f, limits, command)) return;
  for (int k = 0; k < 2 * COUNT(misses); ++k) { /* outward too, where the edge is that of a hole */
    between(nearby, limits->center, command, k % 2 ? 1 + misses[k / 2] : 1 - misses[k / 2]);
    if (safety_limits_contain(f, limits, nearby)) {
      copy(command, nearby, INPUTS);
      return;
    }
  }
  safety_limits_last_inside(f, limits, limits->center, command);
}
