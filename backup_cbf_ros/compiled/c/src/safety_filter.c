/* Starting a filter and stepping it: the arguments, the clock, and the live parameters. */
#include "safety_tick.h"

#define RESET_MARK 0x5AFE5AFEul
#define TURN 6.283185307179586

static int is_reset(const safety_filter *f) { return f->mark == RESET_MARK; }

static int refuse_state(safety_filter *f) {
  f->last.status = SAFETY_BAD_STATE;
  f->last.reason = NO_STATE;
  f->last.level = NAN;
  return SAFETY_BAD_STATE;
}

static int take_parameters(safety_filter *f, const double *values) {
  safety_limits own, planned;
  for (int k = 0; k < SAFETY_PARAMETERS; ++k) {
    const safety_parameter_facts *range = &safety_parameter_table[k];
    if (!(range->low <= values[k] && values[k] <= range->high)) return SAFETY_REFUSED;
  }
  if (!safety_limits_at(f, values, 0, &own)) return SAFETY_REFUSED;
  if (!safety_limits_at(f, values, SAFETY_HAS_TUBE, &planned)) return SAFETY_REFUSED;
  copy(f->parameters, values, SAFETY_PARAMETERS);
  f->law.limits = planned;
#if SAFETY_HAS_TUBE
  f->tube.limits = own;
  /* They are known to have changed, which is no error of the model. */
  copy(f->tube.estimate + SAFETY_STATES, values, SAFETY_PARAMETERS);
#endif
  return SAFETY_OK;
}

int safety_set_parameters(safety_filter *f, const double *values) {
  if (!is_reset(f) || (!values && SAFETY_PARAMETERS > 0)) return SAFETY_REFUSED;
  return take_parameters(f, values);
}

int safety_set_parameter(safety_filter *f, int index, double value) {
  double values[COUNT(f->parameters)];
  if (!is_reset(f) || index < 0 || index >= SAFETY_PARAMETERS) return SAFETY_REFUSED;
  copy(values, f->parameters, COUNT(values));
  values[index] = value;
  return take_parameters(f, values);
}

double safety_parameter(const safety_filter *f, int index) {
  return is_reset(f) && index >= 0 && index < SAFETY_PARAMETERS ? f->parameters[index] : NAN;
}

int safety_allows(safety_filter *f, const double *command) {
#if SAFETY_HAS_TUBE
  const safety_limits *limits = &f->tube.limits;
#else
  const safety_limits *limits = &f->law.limits;
#endif
  return is_reset(f) && command && safety_limits_contain(f, limits, command);
}

int safety_restart(safety_filter *f, const double *in_flight) {
  const double zeros[INPUTS] = {0}, *held = in_flight ? in_flight : zeros;
  const safety_angle unseen = {NAN, INFINITY, -INFINITY, 0};
  if (!is_reset(f) || !all_finite(held, INPUTS)) return SAFETY_REFUSED;
#if SAFETY_HAS_TUBE
  safety_tube_reset(f, held);
#else
  safety_law_reset(&f->law, held);
#endif
  for (int k = 0; k < SAFETY_WRAPPING; ++k) f->angles[k] = unseen;
  f->now = f->followed = 0;
  refuse_state(f); /* there has been none */
  return SAFETY_OK;
}

int safety_reset(safety_filter *f, const double *in_flight) {
  double values[COUNT(f->parameters)];
  for (int k = 0; k < COUNT(values); ++k) values[k] = safety_parameter_table[k].first;
  clear(f, sizeof *f);
  f->mark = RESET_MARK;
  if (take_parameters(f, values) == SAFETY_OK && safety_restart(f, in_flight) == SAFETY_OK)
    return SAFETY_OK;
  f->mark = 0;
  refuse_state(f);
  return SAFETY_REFUSED;
}

/* Add the whole turns that a joint has made to an angle that its driver may have wrapped. */
static double unwrapped(safety_angle *angle, double reported, double reach) {
  double change = reported - angle->last;
  angle->last = reported;
  angle->least = smaller(angle->least, reported);
  angle->most = larger(angle->most, reported);
  if (angle->most - angle->least > TURN + SPAN_SLACK) angle->turns = 0; /* it does not wrap */
  else if (fabs(fabs(change) - TURN) < smaller(WRAP_SLACK + reach, TURN / 2))
    angle->turns -= change > 0 ? 1 : -1;
  return reported + TURN * angle->turns;
}

/* From farther out, rounding would swamp the answer. Returns 1 if `desired` had to be scaled. */
static int bring_near(double *desired) {
  double size = largest_size(desired), unit[INPUTS];
  if (sqrt(dot(desired, desired)) <= SAFETY_FAR) return 0;
  for (int i = 0; i < INPUTS; ++i) unit[i] = desired[i] / size; /* whose length cannot overflow */
  for (int i = 0; i < INPUTS; ++i) desired[i] = unit[i] * (SAFETY_FAR / sqrt(dot(unit, unit)));
  return 1;
}

int safety_decide(safety_filter *f, const double *measured, const double *desired, double now,
                  double age) {
#if SAFETY_HAS_TUBE
  if (!safety_history_reaches(&f->tube.history, now - age)) return 0;
  safety_tube_tick(f, measured, desired, now, age, &f->last);
#else
  if (!safety_history_reaches(&f->law.history, now - age)) return 0;
  copy(f->last.state, measured, SAFETY_WHOLE);
  safety_law_predict(f, f->last.state, now - age, now + SAFETY_DELAY);
  safety_law_tick(f, f->last.state, desired, now + SAFETY_DELAY, &f->last);
#endif
  return 1;
}

int safety_step_at(safety_filter *f, double now, double age, const double *state,
                   const double *desired, double *command) {
  double wanted[INPUTS];
  if (!is_reset(f) || !isfinite(now)) return refuse_state(f);
  f->now = now;
  if (!(0 <= age && age <= SAFETY_MAX_AGE) || !state || !all_finite(state, SAFETY_STATES))
    return refuse_state(f);

  copy(f->measured, state, SAFETY_STATES);
  copy(f->measured + SAFETY_STATES, f->parameters, SAFETY_PARAMETERS);
  for (int k = 0; k < SAFETY_WRAPPING; ++k) {
    const safety_wrapping_facts *joint = &safety_wrapping_table[k];
    double reach = joint->top_speed * larger(now - f->followed, SAFETY_PERIOD);
    f->measured[joint->state] = unwrapped(&f->angles[k], state[joint->state], reach);
  }
  f->followed = now;

  int is_given = desired && all_finite(desired, INPUTS);
  if (is_given) copy(wanted, desired, INPUTS);
  int is_scaled = is_given && bring_near(wanted);
  if (!safety_decide(f, f->measured, is_given ? wanted : NULL, now, age)) return refuse_state(f);
  if (is_scaled && f->last.status == SAFETY_PASSED) f->last.status = SAFETY_FILTERED;
  copy(command, f->last.command, INPUTS);
  return f->last.status;
}

int safety_step(safety_filter *f, const double *state, const double *desired, double *command) {
  return safety_step_at(f, f->now + SAFETY_PERIOD, 0, state, desired, command);
}
