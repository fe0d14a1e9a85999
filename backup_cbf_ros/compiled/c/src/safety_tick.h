/* The parts of a tick, from the bottom up. Start reading at safety_law_tick in safety_law.c.
 *
 * The rows bound a *point*, which is the command itself unless the model has a metric. A function
 * that looks for a point or a command returns 1 if it has found one. */
#ifndef SAFETY_TICK_H
#define SAFETY_TICK_H

#include "safety_model.h"
#include "safety_solver.h"

/* The longest time for which a command acts. */
#define HOLD (SAFETY_PERIOD + SAFETY_LATENESS)

enum { NO_REASON, NO_DESIRED, NO_ANSWER, NOT_NEAREST, OUTSIDE, OUTSIDE_NO_ANSWER, NO_STATE };

/* safety_limits.c: the limits on the inputs alone, which every command meets exactly. */
int safety_limits_at(safety_filter *f, const double *parameters, int is_planned,
                     safety_limits *limits); /* returns 0 if they leave no room */
int safety_limits_contain(safety_filter *f, const safety_limits *limits, const double *command);
void safety_limits_enforce(safety_filter *f, const safety_limits *limits, double *command);
void safety_limits_last_inside(safety_filter *f, const safety_limits *limits, const double *inside,
                               double *outside);

/* safety_history.c: predicting from the commands that have been sent. */
typedef void safety_advance(safety_work *work, double *state, const double *command, double time);
void safety_history_reset(safety_history *history, const double *held);
void safety_history_record(safety_history *history, double effect, const double *command);
int safety_history_reaches(const safety_history *history, double time);
const double *safety_history_acting(const safety_history *history, double time);
void safety_history_predict(const safety_history *history, safety_advance *advance,
                            safety_work *work, double *state, double start, double end);

/* safety_rows.c: the rows of one backup, at one state. */
safety_rows *safety_rows_at(safety_filter *f, int backup, const double *state);
const double *safety_rows_levels_at(safety_filter *f, const safety_rows *rows, const double *state);
int safety_rows_are_near(const safety_rows *rows);
void safety_rows_enforce(safety_filter *f, const safety_rows *rows, double *command);
void safety_rows_command(safety_filter *f, const safety_rows *rows, const double *point,
                         double *command);
void safety_rows_usable(safety_filter *f, const safety_rows *rows, const double *any,
                        double *command);

static inline const safety_layout *layout_of(const safety_rows *rows) {
  return &safety_layouts[rows->index];
}

static inline int flags_of(const safety_rows *rows, int row) {
  return safety_row_flags[layout_of(rows)->facts + row];
}

static inline safety_polyhedron polyhedron_of(const safety_rows *rows) {
  safety_polyhedron found = {layout_of(rows)->rows, rows->slopes, rows->offsets, NULL, NULL};
  return found;
}

static inline void point_of(const safety_rows *rows, const double *command, double *point) {
  if (SAFETY_HAS_METRIC) multiply(point, rows->shrink, command);
  else copy(point, command, INPUTS);
}

/* The rate of a barrier, under a command whose point lies `change` from the anchor. */
static inline double rate_of(const safety_rows *rows, int row, const double *change) {
  const double *barrier = rows->barriers + row * (2 + INPUTS); /* value, rate, slope */
  return barrier[1] + dot(barrier + 2, change);
}

/* safety_hold.c: the limits while a command is held, and the check that accepts one. */
typedef struct {
  int is_safe;
  const double *next_levels; /* at the end of the hold, if the check got that far; or NULL */
} safety_verdict;
void safety_hold_move_to(safety_filter *f, const double *state, const safety_rows *rows,
                         int is_recovering);
const double *safety_hold_follow(safety_filter *f, const double *command); /* the next state */
int safety_hold_admits(safety_filter *f, const double *point);
safety_polyhedron safety_hold_tangents(safety_filter *f, const double *point);
const double *safety_hold_curvature(safety_filter *f, const double *point,
                                    const safety_binding *weights);
safety_verdict safety_judge(safety_filter *f, const safety_rows *rows, const double *command);

/* safety_sequence.c: the nearest point under the rows and the hold's curved limits. */
typedef struct {
  const double *target, *anchor;
  const double *spring; /* a matrix that ties the point to the anchor, or NULL */
} safety_cost;
int safety_sequence_nearest(safety_filter *f, safety_sequence *sequence,
                            const safety_polyhedron *rows, const safety_cost *cost, double *point);

/* safety_bend.c: how the rows that bind turn during a hold. */
void safety_bend_note(safety_search *search, const double *point);
void safety_bend_learn(safety_search *search);

/* safety_secants.c: rows that follow a steep term further than its tangent does. */
void safety_relax(safety_filter *f, safety_rows *rows, const double *state, const double *target);

/* safety_retreat.c: giving way towards the backup controller from a `command` that was refused. */
int safety_along_chord(safety_filter *f, const safety_rows *rows, const double *levels,
                       double *command);
int safety_retreat(safety_filter *f, const safety_rows *rows, double *command, int *blocking);

/* safety_search.c: for one backup, the command nearest to a target that passes the check. */
void safety_search_reset(safety_search *search);
int safety_search_try(safety_filter *f, safety_search *search, const double *command);
int safety_search_solve(safety_filter *f, safety_search *search, const double *target,
                        double *command);

/* safety_choice.c: the choice among several backups. */
typedef struct {
  int count, backups[SAFETY_BACKUPS]; /* those whose set holds the state */
  double depths[SAFETY_BACKUPS];      /* of the target in the rows of each */
} safety_options;
void safety_roster_reset(safety_roster *roster);
int safety_roster_is_enough(const safety_roster *roster, int asked, const safety_options *options);
void safety_roster_end_tick(safety_law *law, int leader, int is_changed);
int safety_choose(safety_filter *f, const safety_options *options, const double *target,
                  double *command, int *chosen);

/* safety_recovery.c: steering back from outside the safe set. */
int safety_recover(safety_filter *f, safety_search *search, const double *target,
                   const double *back, double *command);

/* safety_law.c: a tick for an exact machine. `desired` is finite, or NULL. */
void safety_law_reset(safety_law *law, const double *held);
void safety_law_predict(safety_filter *f, double *state, double start, double end);
void safety_law_tick(safety_filter *f, const double *state, const double *desired, double acts,
                     safety_decision *decision);

#if SAFETY_HAS_TUBE
/* safety_watch.c: where the machine has left its bounds. */
void safety_watch_start(safety_watch *watch, double time);
void safety_watch_look(safety_watch *watch, safety_observe_kernel *observe, double time);
void safety_watch_note_age(safety_watch *watch, double age, double time);

/* safety_tube.c: a tick for a machine that differs from its model, or has slow actuators. */
void safety_tube_reset(safety_filter *f, const double *held);
void safety_tube_predict(safety_filter *f, double *estimate, double start, double end);
void safety_tube_tick(safety_filter *f, const double *measured, const double *desired, double now,
                      double age, safety_decision *decision);
#endif

/* safety_filter.c: the law of this model, from a state with its live parameters, into `f->last`.
 * Returns 0, and changes nothing, if the commands since that state have been forgotten. */
int safety_decide(safety_filter *f, const double *measured, const double *desired, double now,
                  double age);

/* safety_limiting.c: as safety_limiting, for any tick. */
int safety_name_cause(safety_filter *f, const safety_cause *cause, const char **names,
                      int capacity);

#endif
