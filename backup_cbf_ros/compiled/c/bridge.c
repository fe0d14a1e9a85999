/* What compiled/law.py calls. It is no part of an export. */
#include "safety_tick.h"

/* Python sees these numbers as one array. */
typedef struct {
  double now, age, is_desired, level, reason, excesses;
  double measured[SAFETY_WHOLE], desired[INPUTS];
  double command[INPUTS], state[SAFETY_WHOLE], effort[INPUTS];
} bridge_exchange;

size_t bridge_filter_size(void) { return sizeof(safety_filter); }
size_t bridge_cause_size(void) { return sizeof(safety_cause); }
const safety_cause *bridge_cause(const safety_filter *f) { return &f->last.cause; }

int bridge_tick(safety_filter *f, bridge_exchange *both) {
  const double *desired = both->is_desired ? both->desired : NULL;
  safety_excess first;
  if (!safety_decide(f, both->measured, desired, both->now, both->age)) return SAFETY_BAD_STATE;
  copy(both->command, f->last.command, INPUTS);
  copy(both->state, f->last.state, SAFETY_WHOLE);
  both->level = f->last.level;
  both->reason = f->last.reason;
  both->excesses = safety_excesses(f, &first, 1);
#if SAFETY_HAS_TUBE
  copy(both->effort, f->tube.steer.given.estimate + SAFETY_WHOLE, INPUTS);
#endif
  return f->last.status;
}

/* `state` has room for the efforts that the actuators deliver. */
void bridge_predict(safety_filter *f, double *state, double start, double end) {
#if SAFETY_HAS_TUBE
  copy(state + SAFETY_WHOLE, safety_history_acting(&f->tube.history, start), INPUTS);
  safety_tube_predict(f, state, start, end);
#else
  safety_law_predict(f, state, start, end);
#endif
}

/* As `override` of the laws in Python. */
void bridge_override(safety_filter *f, const double *command, double now) {
  double acts = now + SAFETY_DELAY, planned[INPUTS];
  copy(planned, command, INPUTS);
#if SAFETY_HAS_TUBE
  safety_steer_kernel *steer = &f->tube.steer;
  safety_history_record(&f->tube.history, acts, command);
  copy(steer->given.sent, command, INPUTS);
  if (acts != f->tube.acts) return;
  for (int i = 0; i < INPUTS; ++i) {
    double base = steer->found.effort[i] - steer->found.correction[i];
    planned[i] = (command[i] - base) / safety_reach[i];
  }
#endif
  safety_history_record(&f->law.history, acts, planned);
  f->law.roster.changed = 0;
}
