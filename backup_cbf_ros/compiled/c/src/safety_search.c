/* For one backup: the command nearest to a target that passes the check. */
#include "safety_tick.h"

static void forget_bend(safety_search *search) {
  search->bend.is_known = search->bend.noted.count = 0;
}

void safety_search_reset(safety_search *search) {
  clear(&search->sequence, sizeof search->sequence);
  forget_bend(search);
  search->has_lag = 0;
}

/* Check `command`, and note how far each barrier falls behind its rate over the hold. */
static safety_verdict judge_and_learn(safety_filter *f, safety_search *search,
                                      const double *command) {
  const safety_rows *rows = &search->rows;
  const safety_layout *layout = layout_of(rows);
  safety_verdict verdict = safety_judge(f, rows, command);
  double *lags = f->law.lags + layout->lags, change[INPUTS];
  if (!verdict.next_levels || (verdict.is_safe && !search->has_lag)) return verdict;
  point_of(rows, command, change);
  subtract(change, change, rows->anchor);
  for (int row = 0; row < layout->barriers; ++row) {
    double lag = rate_of(rows, row, change) - (verdict.next_levels[row] - rows->levels[row]) / HOLD;
    if (SAFETY_IS_RESTLESS) {
      if (row >= layout->slots) lag = 0; /* it may stand for another gap in the next tick */
      if (search->has_lag) lag = larger(lag, LAG_FADE * lags[row]);
    }
    lags[row] = lag;
  }
  search->has_lag = 1;
  return verdict;
}

/* A copy of the rows in the scratch memory, to steer by. With `allows_for_lag`, the state slides a
 * little inside the edge, where commands need no correction. */
static safety_polyhedron guide_of(safety_filter *f, const safety_rows *rows, int allows_for_lag) {
  const safety_layout *layout = layout_of(rows);
  const double *lags = f->law.lags + layout->lags, room = larger(LAG_ROOM / HOLD - SAFETY_GAIN, 0);
  safety_polyhedron guide = polyhedron_of(rows);
  copy(f->scratch.offsets, rows->offsets, layout->rows);
  guide.offsets = f->scratch.offsets;
  for (int row = 0; allows_for_lag && row < layout->barriers; ++row) {
    double beyond = LAG_GAIN * lags[row] - room * larger(rows->levels[row], 0);
    if (!(beyond <= 0) && has_slope(&guide, row))
      f->scratch.offsets[row] -= beyond / rows->norms[row];
  }
  return guide;
}

static double depth_of_command(const safety_rows *rows, const safety_polyhedron *guide,
                               const double *command) {
  double point[INPUTS];
  point_of(rows, command, point);
  return safety_depth(guide, point, NULL);
}

/* Try a `command` that meets the rows as it is, and learn from that. */
int safety_search_try(safety_filter *f, safety_search *search, const double *command) {
  if (!safety_limits_contain(f, &f->law.limits, command)) return 0;
  if (!judge_and_learn(f, search, command).is_safe) return 0;
  /* Passing what a solve would move would make the command jump whenever a row begins to bind. */
  if (search->has_lag) {
    safety_polyhedron guide = guide_of(f, &search->rows, 1);
    if (depth_of_command(&search->rows, &guide, command) < -PASS_TOLERANCE) return 0;
  }
  forget_bend(search);
  return 1;
}

static int nearest_point(safety_filter *f, safety_search *search, const safety_polyhedron *guide,
                         const double *target, double *point) {
  const double *spring = search->bend.is_known ? search->bend.matrix : NULL;
  safety_cost cost = {target, search->rows.anchor, spring};
  return safety_sequence_nearest(f, &search->sequence, guide, &cost, point);
}

/* Move each row of the guide past `command` whose barrier ends the hold below zero. */
static void tighten(safety_filter *f, const safety_rows *rows, const safety_polyhedron *guide,
                    const double *command, const double *next_levels) {
  double point[INPUTS];
  point_of(rows, command, point);
  for (int row = 0; row < layout_of(rows)->barriers; ++row) {
    if (!(next_levels[row] < 0)) continue;
    double change = CORRECTION_GAIN * (next_levels[row] / HOLD) / rows->norms[row];
    f->scratch.offsets[row] = change * has_slope(guide, row) - dot(slope_of(guide, row), point);
  }
}

/* Solve and check, tightening the rows wherever the next state leaves the safe set. */
static int solve_and_check(safety_filter *f, safety_search *search, const double *target,
                           int allows_for_lag, double *command) {
  const safety_rows *rows = &search->rows;
  safety_polyhedron guide = guide_of(f, rows, allows_for_lag);
  double point[INPUTS];
  for (int round = 0; round <= CORRECTIONS; ++round) {
    if (!nearest_point(f, search, &guide, target, point)) return 0;
    safety_rows_command(f, rows, point, command);
    /* In limits that are not convex, the way back inside can be long. */
    if (!SAFETY_PLANS_IN_BOX && depth_of_command(rows, &guide, command) < -EDGE_TOLERANCE) return 0;
    safety_verdict verdict = judge_and_learn(f, search, command);
    if (verdict.is_safe) {
      if (SAFETY_MAY_TURN) safety_bend_note(search, point);
      return 1;
    }
    if (!verdict.next_levels) return 0;
    if (SAFETY_BENDS_DOWN) return safety_along_chord(f, rows, verdict.next_levels, command);
    tighten(f, rows, &guide, command, verdict.next_levels);
  }
  return 0;
}

static int solve_and_retreat(safety_filter *f, safety_search *search, const double *target,
                             double *command) {
  const safety_rows *rows = &search->rows;
  safety_polyhedron own = polyhedron_of(rows);
  safety_binding *binding = &search->sequence.binding;
  double point[INPUTS];
  int blocking;
  if (!nearest_point(f, search, &own, target, point)) return 0;
  safety_rows_command(f, rows, point, command);
  int is_found = safety_retreat(f, rows, command, &blocking);
  if (is_found && SAFETY_MAY_TURN) {
    point_of(rows, command, point);
    safety_bend_note(search, point);
  }
  if (blocking >= 0) { /* from here on the rows only give names, and this one comes first */
    for (int k = INPUTS; k > 0; --k) binding->rows[k] = binding->rows[k - 1];
    binding->rows[0] = blocking;
    ++binding->count;
  }
  search->sequence.gave_up = 1;
  return is_found;
}

/* `target` is a point of the rows. */
int safety_search_solve(safety_filter *f, safety_search *search, const double *target,
                        double *command) {
  const safety_layout *layout = layout_of(&search->rows);
  safety_bend_learn(search);
  if (search->has_lag && solve_and_check(f, search, target, 1, command)) return 1;
  if (solve_and_check(f, search, target, 0, command)) return 1;
  int may_be_blind = SAFETY_MAY_TURN || layout->bounds < layout->barriers;
  return may_be_blind && solve_and_retreat(f, search, target, command);
}
