/* What a filter holds. This is here so that the caller can own it: use none of it directly.
 *
 * No pointer into the filter outlasts a call, so a filter may be copied or moved between calls. */
#ifndef SAFETY_MEMORY_H
#define SAFETY_MEMORY_H

#include "safety_sizes.h"

/* The limits on the inputs alone, at the present values of the live parameters. */
typedef struct {
  double lower[SAFETY_INPUTS], upper[SAFETY_INPUTS], center[SAFETY_INPUTS];
  int is_planned; /* these are the nominal machine's, which leave room for the correction */
} safety_limits;

/* The last commands, each with the time at which it takes effect, in a ring. */
typedef struct {
  int first, count;
  double effects[SAFETY_HISTORY], commands[SAFETY_HISTORY][SAFETY_INPUTS];
} safety_history;

/* Rows that decided an answer, and how hard each pushed. A retreat adds the one that blocked it. */
typedef struct {
  int count, rows[SAFETY_INPUTS + 1];
  double multipliers[SAFETY_INPUTS + 1];
} safety_binding;

/* The rows of one backup at one state. The long arrays lie in the filter's pool. */
typedef struct {
  int index;    /* of the backup */
  double level; /* the least barrier less its margin: not negative inside the safe set */
  double *slopes, *offsets, *norms, *levels, *values, *barriers;
  double backup[SAFETY_INPUTS], held_backup[SAFETY_INPUTS], anchor[SAFETY_INPUTS];
  double stretch[SAFETY_INPUTS * SAFETY_INPUTS], shrink[SAFETY_INPUTS * SAFETY_INPUTS];
  double lower[SAFETY_INPUTS], upper[SAFETY_INPUTS]; /* where a driver adds to the command */
  double chosen[SAFETY_SOME(SAFETY_CHOSEN)];         /* the gaps that have rows */
} safety_rows;

typedef struct {
  int gave_up; /* the last answer is safe, but was not found to be the nearest */
  safety_binding binding;
  double warm_point[SAFETY_INPUTS];
  safety_binding warm_weights; /* of the tangents there; with none, there is no warm start */
} safety_sequence;

typedef struct {
  int is_known;
  double matrix[SAFETY_INPUTS * SAFETY_INPUTS];
  safety_binding noted;
  double push[SAFETY_INPUTS], step[SAFETY_INPUTS];
} safety_bend;

/* What one backup carries from tick to tick. */
typedef struct {
  safety_rows rows;
  safety_sequence sequence;
  safety_bend bend;
  int has_lag; /* measured only once a command has needed a correction */
} safety_search;

typedef struct {
  int leader; /* -1 before the first tick */
  int queue[SAFETY_BACKUPS];
  int changed; /* commands in a row */
} safety_roster;

typedef struct {
  int is_evaluated;
  safety_hold_kernel limits;
  safety_curvature_kernel curvature;
} safety_hold;

/* The projection method, on an exact machine. */
typedef struct {
  safety_limits limits;
  safety_history history;
  safety_roster roster;
  safety_search searches[SAFETY_BACKUPS];
  safety_hold hold;
  int was_calm;
  double farthest[SAFETY_SOME(SAFETY_ALONG)], aims[SAFETY_SOME(SAFETY_ALONG)]; /* of a recovery */
#if SAFETY_HAS_REST
  safety_rest_kernel rest;
#endif
  double lags[SAFETY_ALL_BARRIERS], pool[SAFETY_POOL];
} safety_law;

#if SAFETY_HAS_TUBE
typedef struct {
  int is_standing, is_shown;
  double amount, seen, start, end;
} safety_report;

typedef struct {
  double judged_from, expiry;
  double peaks[2 * SAFETY_CHANNELS], peak_times[2 * SAFETY_CHANNELS];
  safety_report reports[SAFETY_REPORTS]; /* each channel's push, each state's noise, the lateness */
} safety_watch;

/* What steers a machine that differs from its model after the exact one. */
typedef struct {
  safety_limits limits;
  safety_history history;
  safety_observe_kernel observe;
  safety_steer_kernel steer;
  safety_watch watch;
  double estimate[SAFETY_WHOLE + SAFETY_INPUTS], estimated; /* and the time that it is for */
  double acts;                                              /* when the last command does */
} safety_tube;
#endif

/* What it takes to say later which limits changed a command. */
typedef struct {
  int backup; /* in charge, or -1 if its rows changed nothing */
  safety_binding binding;
  double state[SAFETY_PLANNED], target[SAFETY_INPUTS], command[SAFETY_INPUTS];
  signed char slews[SAFETY_INPUTS]; /* -1 or 1 where only the slew changed it */
} safety_cause;

typedef struct {
  int status, reason;
  double level, command[SAFETY_INPUTS];
  double state[SAFETY_WHOLE]; /* at which the command acts */
  safety_cause cause;
} safety_decision;

/* An angle that a driver may report modulo one turn. */
typedef struct {
  double last, least, most, turns;
} safety_angle;

/* Holds nothing between calls. */
typedef struct {
  double offsets[SAFETY_MOST_ROWS], slacks[SAFETY_MOST_ROWS], rates[SAFETY_MOST_ROWS];
  double levels[SAFETY_MOST_ROWS];
  unsigned char firm[SAFETY_MOST_ROWS], soft[SAFETY_MOST_ROWS];
  double gradients[SAFETY_MOST_LAST][SAFETY_PLANNED];
  int faces[SAFETY_MOST_LAST + SAFETY_INPUTS + 1];
  safety_margins_kernel margins;
  safety_work work;
} safety_scratch;

struct safety_filter {
  unsigned long mark;            /* shows that it has been reset */
  double now, followed;          /* the last step, and the last that had a state */
  double parameters[SAFETY_SOME(SAFETY_PARAMETERS)];
  safety_angle angles[SAFETY_SOME(SAFETY_WRAPPING)];
  double measured[SAFETY_WHOLE]; /* the state, unwrapped, and then the live parameters */
  safety_decision last;
  safety_law law;
#if SAFETY_HAS_TUBE
  safety_tube tube;
#endif
  safety_scratch scratch;
};

#endif
