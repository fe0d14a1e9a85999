/* A safety filter for one machine, written by backup_cbf_ros. To change it, export it again.
 *
 * It allocates nothing, prints nothing and has no global state. One filter serves one thread at a
 * time. Arrays are in the order of the name functions at the end, in the model file's units. */
#ifndef SAFETY_H
#define SAFETY_H

#define SAFETY_MODEL {{ origin.model | c_string }}
/* SHA-256 of the model file, followed by any URDF and any overridden parameters. */
#define SAFETY_MODEL_HASH {{ origin.hash | c_string }}
#define SAFETY_VERSION {{ origin.version | c_string }} /* of backup_cbf_ros */

/* The limits hold only with this timing. Times are in seconds. */
#define SAFETY_RATE {{ "%.12g" | format(1 / timing.period) | float | c_number }} /* steps in a second */
#define SAFETY_PERIOD {{ timing.period | c_number }}
#define SAFETY_LATENESS {{ timing.lateness | c_number }} /* a step may come this much after its time */
#define SAFETY_DELAY {{ delay | c_number }} /* from a step until its command takes effect */
#define SAFETY_MAX_AGE {{ max_age | c_number }} /* of a state that safety_step_at takes */

#define SAFETY_STATES {{ tables.states | length }}
#define SAFETY_INPUTS {{ tables.inputs | length }}
#define SAFETY_LIMITS {{ tables.limits | length }}
#define SAFETY_PARAMETERS {{ tables.parameters | length }} /* that are live */
/* 1 if a command of zeros is no safe way to stop, as when an arm would fall. */
#define SAFETY_NEEDS_STOP_COMMAND {{ model.needs_stop_command | int }}

#include "safety_memory.h"

#ifdef __cplusplus
extern "C" {
#endif

/* All the state there is. It is large, so make it static rather than put it on a small stack. */
typedef struct safety_filter safety_filter;

/* Where a command came from. */
enum {
  SAFETY_PASSED,     /* the desired command is safe, and goes through bit for bit */
  SAFETY_FILTERED,   /* the nearest safe command */
  SAFETY_BACKUP,     /* it brakes or holds: no desired command, or no answer from the solver */
  SAFETY_RECOVERING, /* outside the safe set: a best effort to steer back in */
  SAFETY_BAD_STATE   /* there is no command, and the caller must stop the machine */
};

/* What the functions that change a filter return. A refusal changes nothing. */
enum { SAFETY_OK, SAFETY_REFUSED };

/* Call this first. The driver now holds `in_flight`, or zeros if that is NULL. Live parameters
 * take the values that they were exported with. If `in_flight` is not finite, this is refused,
 * and so is every step until a reset succeeds. */
int safety_reset(safety_filter *filter, const double *in_flight);

/* As safety_reset, for a filter that has run, but live parameters keep their values. */
int safety_restart(safety_filter *filter, const double *in_flight);

/* Write the command for this tick, one period after the last, and return its status.
 *
 * With a `desired` that is NULL or not finite, the machine brakes, and a robot holds its pose. With
 * a `state` that is not finite, `command` is left alone. `command` may be `desired` itself. */
int safety_step(safety_filter *filter, const double *state, const double *desired, double *command);

/* The same at the time `now`, with a state that was true `age` seconds before. Times may count from
 * any start. An `age` that is not from 0 to SAFETY_MAX_AGE makes the state a bad one. */
int safety_step_at(safety_filter *filter, double now, double age, const double *state,
                   const double *desired, double *command);

/* Does `command` meet the limits on the inputs alone? That is no check of its effect. */
int safety_allows(safety_filter *filter, const double *command);

/* Change every live parameter, or one, from the next step on. A value outside its range is refused,
 * and so are values that leave no room for any command. */
int safety_set_parameters(safety_filter *filter, const double *values);
int safety_set_parameter(safety_filter *filter, int index, double value);
double safety_parameter(const safety_filter *filter, int index);

/* After a step. These are worked out when they are asked for, and change no later step. */

/* Write SAFETY_LIMITS margins, which are positive where a limit is kept. NaN after a bad state. */
void safety_margins(safety_filter *filter, double *margins);

/* The least barrier value: not negative inside the safe set. */
double safety_level(const safety_filter *filter);

/* Write the names of the limits that changed the command, up to `capacity`, and return how many.
 * This can take as long as a few steps. */
int safety_limiting(safety_filter *filter, const char **names, int capacity);

/* Why the filter fell back; empty if it did not. */
const char *safety_reason(const safety_filter *filter);

/* The model file's bound under `key` is at least `amount` too low for the state or joint `name`.
 * The machine was last `seen` to go further beyond it at this time. */
typedef struct {
  const char *name, *key;
  double amount, seen;
} safety_excess;

/* Write where the machine has left its bounds within the last second, the largest first and up to
 * `capacity`, and return how many. The limits are not guaranteed while there is any. */
int safety_excesses(const safety_filter *filter, safety_excess *found, int capacity);

/* Each is NULL for an index out of range. Several limits may share a topic. */
const char *safety_status_name(int status);
const char *safety_state_name(int index);
const char *safety_input_name(int index);
const char *safety_limit_name(int index);
const char *safety_limit_topic(int index);
const char *safety_parameter_name(int index);

#ifdef __cplusplus
}
#endif

#endif
