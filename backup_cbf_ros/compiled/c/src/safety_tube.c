/* One tick for a machine that differs from its model, or whose actuators are slow.
 *
 * An exact, nominal machine is kept safe by safety_law_tick, and the real one is steered after it.
 * An estimate is the state, and then the efforts that the actuators deliver. */
#include "safety_tick.h"

#if SAFETY_HAS_TUBE

#define ESTIMATE (SAFETY_WHOLE + INPUTS)

static void advance_estimate(safety_work *work, double *state, const double *command, double time) {
  safety_carry_kernel kernel;
  copy(kernel.given.state, state, ESTIMATE);
  copy(kernel.given.command, command, INPUTS);
  kernel.given.duration[0] = time;
  safety_run_carry(work, &kernel);
  copy(state, kernel.found.next_state, ESTIMATE);
}

void safety_tube_predict(safety_filter *f, double *estimate, double start, double end) {
  safety_history_predict(&f->tube.history, advance_estimate, &f->scratch.work, estimate, start,
                         end);
}

void safety_tube_reset(safety_filter *f, const double *held) {
  const double zeros[INPUTS] = {0};
  safety_tube *tube = &f->tube;
  safety_law_reset(&f->law, zeros);
  safety_history_reset(&tube->history, held);
  safety_watch_start(&tube->watch, -INFINITY);
  clear(&tube->steer, sizeof tube->steer);
  copy(tube->steer.given.sent, held, INPUTS);
  tube->estimated = tube->acts = -INFINITY;
}

/* Correct the prediction from the last estimate. Returns 0 if that gives no numbers. */
static int observe(safety_filter *f, const double *measured, double time) {
  safety_tube *tube = &f->tube;
  safety_observe_kernel *kernel = &tube->observe;
  copy(kernel->given.predicted, tube->estimate, ESTIMATE);
  safety_tube_predict(f, kernel->given.predicted, tube->estimated, time);
  copy(kernel->given.measured, measured, SAFETY_WHOLE);
  copy(kernel->given.previous, tube->estimate + SAFETY_WHOLE, INPUTS);
  kernel->given.elapsed[0] = time - tube->estimated;
  safety_run_observe(&f->scratch.work, kernel);
  if (!all_finite(kernel->found.estimate, ESTIMATE)) return 0;
  if (!all_finite(kernel->found.surplus, 2 * SAFETY_CHANNELS)) return 0;
  copy(kernel->given.residue, kernel->found.residue, SAFETY_WHOLE);
  copy(kernel->given.recent, kernel->found.recent, SAFETY_WHOLE);
  copy(kernel->given.bound, kernel->found.bound, SAFETY_CHANNELS);
  copy(kernel->given.learned, kernel->found.learned, INPUTS);
  safety_watch_look(&tube->watch, kernel, time);
  copy(tube->estimate, kernel->found.estimate, ESTIMATE);
  return 1;
}

/* Bring the estimate up to a state that was `measured` at `time`, or else start afresh from it. */
static void estimate_from(safety_filter *f, const double *measured, double time) {
  safety_tube *tube = &f->tube;
  double elapsed = time - tube->estimated;
  if (-MEMORY < elapsed && elapsed < SAME_MEASUREMENT * SAFETY_PERIOD) return;
  int follows_on = 0 < elapsed && elapsed <= MEMORY &&
                   safety_history_reaches(&tube->history, tube->estimated);
  if (!follows_on || !observe(f, measured, time)) {
    clear(&tube->observe.given, sizeof tube->observe.given);
    safety_watch_start(&tube->watch, time);
    copy(tube->estimate, measured, SAFETY_WHOLE);
    copy(tube->estimate + SAFETY_WHOLE, safety_history_acting(&tube->history, time), INPUTS);
  }
  tube->estimated = time;
}

/* Predict both machines to the time `acts`, and work out the correction between them. */
static void steer_at(safety_filter *f, double acts) {
  safety_tube *tube = &f->tube;
  safety_steer_kernel *steer = &tube->steer;
  double elapsed = acts - tube->acts;
  int is_first = !(0 <= elapsed && elapsed <= MEMORY);
  copy(steer->given.learned, tube->observe.given.learned, INPUTS);
  copy(steer->given.estimate, tube->estimate, ESTIMATE);
  safety_tube_predict(f, steer->given.estimate, smaller(tube->estimated, acts), acts);
  steer->given.elapsed[0] = is_first ? SAFETY_PERIOD : smaller(elapsed, HOLD);
  if (!is_first) {
    copy(steer->given.nominal, steer->found.nominal, SAFETY_PLANNED);
    safety_law_predict(f, steer->given.nominal, tube->acts, acts);
    is_first = !all_finite(steer->given.nominal, SAFETY_PLANNED);
  }
  steer->given.is_first[0] = is_first;
  safety_run_steer(&f->scratch.work, steer);
}

/* Within the slew and the limits on the inputs, whatever the state. */
static void keep_slew(safety_filter *f, double *command) {
  const safety_steer_kernel *steer = &f->tube.steer;
  const safety_limits *limits = &f->tube.limits;
  const double *last = steer->given.sent;
  double inside[INPUTS];
  int is_too_far = 0;
  for (int i = 0; i < INPUTS; ++i)
    if (!isfinite(command[i])) command[i] = last[i];
  clip(command, steer->found.lower, steer->found.upper);
  if (SAFETY_IS_BOX || safety_limits_contain(f, limits, command)) return;
  /* Limits that are not a box: the way from the last command leaves them, so stop short. */
  copy(inside, command, INPUTS);
  safety_limits_enforce(f, limits, inside);
  for (int i = 0; i < INPUTS; ++i)
    is_too_far |= inside[i] < steer->found.lower[i] || inside[i] > steer->found.upper[i];
  if (is_too_far && safety_limits_contain(f, limits, last))
    safety_limits_last_inside(f, limits, last, command);
  else copy(command, inside, INPUTS);
}

void safety_tube_tick(safety_filter *f, const double *measured, const double *desired, double now,
                      double age, safety_decision *decision) {
  safety_tube *tube = &f->tube;
  safety_steer_kernel *steer = &tube->steer;
  double acts = now + SAFETY_DELAY, base[INPUTS], wanted[INPUTS], *command = decision->command;

  estimate_from(f, measured, now - age);
  if (age > HOLD) safety_watch_note_age(&tube->watch, age - SAFETY_LATENESS, now - age);
  steer_at(f, acts);
  subtract(base, steer->found.effort, steer->found.correction);

  /* Filter what the desired command means for the nominal machine. */
  for (int i = 0; desired && i < INPUTS; ++i) wanted[i] = (desired[i] - base[i]) / safety_reach[i];
  safety_law_tick(f, steer->found.nominal, desired ? wanted : NULL, acts, decision);
  int has_passed = desired && decision->status == SAFETY_PASSED;
  for (int i = 0; i < INPUTS; ++i)
    command[i] = has_passed ? desired[i] : base[i] + command[i] * safety_reach[i];

  /* The nominal limits leave room for the correction. This makes sure. */
  keep_slew(f, command);
  if (has_passed && are_equal(command, desired)) {
    copy(command, desired, INPUTS); /* to the sign of a zero */
  } else if (has_passed) {
    decision->status = SAFETY_FILTERED;
    for (int i = 0; i < INPUTS; ++i)
      decision->cause.slews[i] = (signed char)((desired[i] > steer->found.upper[i]) -
                                               (desired[i] < steer->found.lower[i]));
  }
  copy(steer->given.sent, command, INPUTS);
  copy(steer->given.correction, steer->found.correction, INPUTS);
  copy(decision->state, steer->given.estimate, SAFETY_WHOLE);
  safety_history_record(&tube->history, acts, command);
  tube->acts = acts;
}

#endif
