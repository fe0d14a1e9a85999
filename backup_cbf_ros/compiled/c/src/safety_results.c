/* What can be read after a step, and the names that go with it. */
#include "safety_tick.h"

static int has_result(const safety_filter *f) {
  return f->mark && f->last.status != SAFETY_BAD_STATE;
}

static const double *margins_at(safety_filter *f, const double *state, const double *effort) {
  safety_margins_kernel *kernel = &f->scratch.margins;
  copy(kernel->given.state, state, SAFETY_WHOLE);
  copy(kernel->given.command, effort, INPUTS);
  safety_run_margins(&f->scratch.work, kernel);
  return kernel->found.margins;
}

void safety_margins(safety_filter *f, double *margins) {
  const safety_decision *last = &f->last;
  fill(margins, NAN, SAFETY_LIMITS);
  if (!has_result(f)) return;
#if SAFETY_HAS_TUBE
  /* The estimate of the state, and what the actuators deliver as the command arrives. */
  const double *delivered = f->tube.steer.given.estimate + SAFETY_WHOLE;
  double effort[INPUTS];
  for (int i = 0; i < INPUTS; ++i) effort[i] = safety_has_lag[i] ? delivered[i] : last->command[i];
  copy(margins, margins_at(f, last->state, effort), SAFETY_LIMITS);
#else
  /* The state as it was measured. But the command meets that of the time at which it acts. */
  int is_predicted = 0;
  copy(margins, margins_at(f, f->measured, last->command), SAFETY_LIMITS);
  for (int i = 0; i < SAFETY_STATES; ++i) is_predicted |= last->state[i] != f->measured[i];
  if (!is_predicted) return;
  const double *later = margins_at(f, last->state, last->command);
  for (int j = 0; j < SAFETY_LIMITS; ++j)
    if (safety_limit_table[j].uses_input) margins[j] = later[j];
#endif
}

double safety_level(const safety_filter *f) { return has_result(f) ? f->last.level : NAN; }

int safety_limiting(safety_filter *f, const char **names, int capacity) {
  return has_result(f) ? safety_name_cause(f, &f->last.cause, names, capacity) : 0;
}

const char *safety_reason(const safety_filter *f) {
  return safety_reasons[has_result(f) ? f->last.reason : NO_STATE];
}

const char *safety_status_name(int status) {
  static const char names[][11] = {"passed", "filtered", "backup", "recovering", "bad_state"};
  return status >= 0 && status < COUNT(names) ? names[status] : NULL;
}

const char *safety_state_name(int index) {
  return index >= 0 && index < SAFETY_STATES ? safety_state_names[index] : NULL;
}

const char *safety_input_name(int index) {
  return index >= 0 && index < SAFETY_INPUTS ? safety_input_names[index] : NULL;
}

const char *safety_limit_name(int index) {
  return index >= 0 && index < SAFETY_LIMITS ? safety_limit_table[index].name : NULL;
}

const char *safety_limit_topic(int index) {
  return index >= 0 && index < SAFETY_LIMITS ? safety_limit_table[index].topic : NULL;
}

const char *safety_parameter_name(int index) {
  return index >= 0 && index < SAFETY_PARAMETERS ? safety_parameter_table[index].name : NULL;
}
