/* One tick of the projection method, from a state to a checked command.
 *
 * The safe set is the union of the backups' sets. Each accepted command keeps the state in the set
 * of the backup that vouched for it, so that backup is always there to fall back on. */
#include "safety_tick.h"

static void advance_planned(safety_work *work, double *state, const double *command, double time) {
  safety_advance_kernel kernel;
  copy(kernel.given.state, state, SAFETY_PLANNED);
  copy(kernel.given.command, command, INPUTS);
  kernel.given.duration[0] = time;
  safety_run_advance(work, &kernel);
  copy(state, kernel.found.next_state, SAFETY_PLANNED);
}

void safety_law_predict(safety_filter *f, double *state, double start, double end) {
  safety_history_predict(&f->law.history, advance_planned, &f->scratch.work, state, start, end);
}

/* For a machine that can rest anywhere: the command that stops it, and the part of that which only
 * moves what is outside. Unless it `holds` its pose, a joint inside its limits is only braked.
 * Returns 0 for any other machine. */
static int come_to_rest(safety_filter *f, const double *state, int holds, double *command,
                        double *lift) {
#if SAFETY_HAS_REST
  safety_rest_kernel *rest = &f->law.rest;
  copy(rest->given.state, state, SAFETY_PLANNED);
  rest->given.holds[0] = holds;
  rest->given.pace[0] = SAFETY_REST_PACE;
  rest->given.elapsed[0] = SAFETY_PERIOD;
  safety_run_rest(&f->scratch.work, rest);
  copy(rest->given.goal, rest->found.goal, COUNT(rest->given.goal));
  fill(rest->given.withheld, 0, INPUTS);
  rest->given.has_goal[0] = all_finite(rest->found.goal, COUNT(rest->found.goal));
  for (int i = 0; i < INPUTS; ++i) {
    command[i] = isfinite(rest->found.command[i]) ? rest->found.command[i] : 0;
    lift[i] = isfinite(rest->found.lift[i]) ? rest->found.lift[i] : 0;
  }
#else
  (void)f, (void)state, (void)holds, (void)command, (void)lift;
#endif
  return SAFETY_HAS_REST;
}

static void remember_way_back(safety_law *law, const double *sent, int is_silent, int is_inside) {
  law->was_calm = is_inside && !is_silent;
  if (is_inside) {
    fill(law->farthest, 0, SAFETY_ALONG);
    fill(law->aims, 0, SAFETY_ALONG);
  }
#if SAFETY_HAS_REST
  if (is_silent) subtract(law->rest.given.withheld, sent, law->rest.found.command);
  else if (is_inside) law->rest.given.has_goal[0] = 0;
#else
  (void)sent;
#endif
}

void safety_law_reset(safety_law *law, const double *held) {
  safety_roster_reset(&law->roster);
  for (int k = 0; k < SAFETY_BACKUPS; ++k) safety_search_reset(&law->searches[k]);
  remember_way_back(law, held, 0, 1);
  safety_history_reset(&law->history, held);
}

/* What the rows of the backups say of a state. */
typedef struct {
  safety_options options;
  int nearest;                            /* of the backups whose set does not hold it */
  double level;                           /* the highest */
  double target[INPUTS], point[INPUTS];
} survey;

/* With nothing `wanted`, the target is the command of the first backup that holds the state. */
static void ask_backups(safety_filter *f, const double *state, const double *wanted, survey *seen) {
  safety_options *options = &seen->options;
  double nearness = -INFINITY;
  int outside = 0;
  clear(seen, sizeof *seen);
  seen->level = -INFINITY;
  for (int k = 0; k < SAFETY_BACKUPS; ++k) {
    safety_rows *rows = safety_rows_at(f, f->law.roster.queue[k], state);
    if (rows->level > seen->level) seen->level = rows->level;
    if (!(rows->level >= -EDGE_TOLERANCE)) {
      double own = safety_rows_are_near(rows) ? INFINITY : rows->level;
      if (!outside++ || own > nearness) {
        seen->nearest = rows->index;
        nearness = own;
      }
    } else if (wanted || !options->count) {
      safety_polyhedron polyhedron = polyhedron_of(rows);
      copy(seen->target, wanted ? wanted : rows->backup, INPUTS);
      point_of(rows, seen->target, seen->point);
      if (SAFETY_IS_STEEP) safety_relax(f, rows, state, seen->point);
      options->backups[options->count] = rows->index;
      options->depths[options->count++] = safety_depth(&polyhedron, seen->point, NULL);
    }
    if (safety_roster_is_enough(&f->law.roster, options->count + outside, options)) break;
  }
}

/* The first backup that vouches for the target as it is, or -1. */
static int voucher_of_target(safety_filter *f, const survey *seen) {
  for (int k = 0; k < seen->options.count; ++k) {
    int backup = seen->options.backups[k];
    if (!(seen->options.depths[k] >= -PASS_TOLERANCE)) continue;
    if (safety_search_try(f, &f->law.searches[backup], seen->target)) return backup;
  }
  return -1;
}

static int steer_back(safety_filter *f, safety_search *search, const double *state,
                      const double *target, int is_silent, double *command) {
  double aim[INPUTS], rest[INPUTS] = {0}, lift[INPUTS] = {0};
  const double *back = SAFETY_HAS_REST ? target : NULL;
  copy(aim, target, INPUTS);
  if (!is_silent && come_to_rest(f, state, 0, rest, lift)) {
    back = rest;
    add_scaled(aim, 1, lift);
  }
  safety_hold_move_to(f, state, &search->rows, !safety_rows_are_near(&search->rows));
  return safety_recover(f, search, aim, back, command);
}

/* The command takes effect at the time `acts`, and meets `state` then. */
void safety_law_tick(safety_filter *f, const double *state, const double *desired, double acts,
                     safety_decision *decision) {
  safety_law *law = &f->law;
  double *command = decision->command, rest[INPUTS] = {0}, lift[INPUTS] = {0};
  int backup, is_found = 1, is_changed = 1;
  survey seen;

  /* With no desired command, aim to stop and stay. Failing a way to, brake as the backup does. */
  const double *wanted = !desired && come_to_rest(f, state, 1, rest, lift) ? rest : desired;

  /* The rows of each backup. Those whose set holds the state may vouch for a command. */
  ask_backups(f, state, wanted, &seen);
  int is_inside = seen.options.count > 0;

  if (is_inside) {
    /* Check the target as it is. Failing that, solve for the nearest that passes the check. */
    safety_hold_move_to(f, state, &law->searches[seen.options.backups[0]].rows, 0);
    backup = voucher_of_target(f, &seen);
    is_changed = backup < 0;
    if (is_changed) is_found = safety_choose(f, &seen.options, seen.point, command, &backup);
    else copy(command, seen.target, INPUTS);
    decision->status = is_changed ? SAFETY_FILTERED : SAFETY_PASSED;
    int gave_up = is_changed && law->searches[backup].sequence.gave_up;
    decision->reason = gave_up ? NOT_NEAREST : NO_REASON;
    if (!is_found || !desired) {
      decision->status = SAFETY_BACKUP;
      decision->reason = is_found ? NO_DESIRED : NO_ANSWER;
    }
  } else {
    /* Outside the safe set: steer back, with the backup whose set is nearest. */
    backup = seen.nearest;
    const safety_rows *rows = &law->searches[backup].rows;
    if (wanted) copy(seen.target, wanted, INPUTS);
    else safety_rows_usable(f, rows, rows->backup, seen.target);
    is_found = steer_back(f, &law->searches[backup], state, seen.target, !desired, command);
    decision->status = SAFETY_RECOVERING;
    decision->reason = is_found || safety_rows_are_near(rows) ? OUTSIDE : OUTSIDE_NO_ANSWER;
  }

  /* Fall back on the backup controller, and remember what was sent and who vouched for it. */
  const safety_search *search = &law->searches[backup];
  if (!is_found) safety_rows_usable(f, &search->rows, search->rows.held_backup, command);
  safety_roster_end_tick(law, backup, is_changed);
  if (!desired || !is_inside || !law->was_calm)
    remember_way_back(law, command, !desired, is_inside);
  safety_history_record(&law->history, acts, command);

  safety_cause *cause = &decision->cause;
  decision->level = seen.level;
  cause->backup = is_changed ? backup : -1;
  cause->binding = search->sequence.binding;
  copy(cause->state, state, SAFETY_PLANNED);
  copy(cause->target, seen.target, INPUTS);
  copy(cause->command, command, INPUTS);
  clear(cause->slews, sizeof cause->slews);
}
