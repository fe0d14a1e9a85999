/* The choice among several backups. The one in charge is asked first.
 *
 * A family has too many to ask them all in every tick. Asking stops at the first whose rows let the
 * target through. So all are asked before a first command is changed, or a state counts as outside.
 * For as long as commands are then changed, neighbours take turns to challenge. */
#include "safety_tick.h"

#define EVERY (SAFETY_BENDS_DOWN ? SLOW_CHALLENGE_EVERY : CHALLENGE_EVERY)

/* Sort `order` by the key of each entry. Those with equal keys keep their order. */
static void sort_by(int *order, int count, const double *keys) {
  for (int k = 1; k < count && k < SAFETY_BACKUPS; ++k) {
    int moving = order[k], place = k;
    for (; place > 0 && keys[moving] < keys[order[place - 1]]; --place)
      order[place] = order[place - 1];
    order[place] = moving;
  }
}

static void put_first(safety_roster *roster, int leader) {
  double keys[SAFETY_BACKUPS];
  copy(keys, safety_unlikeness[leader], SAFETY_BACKUPS);
  keys[leader] = -INFINITY;
  sort_by(roster->queue, SAFETY_BACKUPS, keys);
}

void safety_roster_reset(safety_roster *roster) {
  for (int k = 0; k < SAFETY_BACKUPS; ++k) roster->queue[k] = k;
  put_first(roster, 0);
  roster->leader = -1;
  roster->changed = 0;
}

/* After `asked` backups, of which these hold the state. */
int safety_roster_is_enough(const safety_roster *roster, int asked, const safety_options *options) {
  if (!SAFETY_IS_FAMILY || !options->count) return 0;
  if (!roster->changed) return options->depths[options->count - 1] >= 0;
  return asked > 1 || options->depths[0] >= 0 || roster->changed < EVERY;
}

void safety_roster_end_tick(safety_law *law, int leader, int is_changed) {
  safety_roster *roster = &law->roster;
  if (leader != roster->leader) {
    /* What it learned will be stale when it leads again. */
    if (SAFETY_IS_FAMILY && roster->leader >= 0)
      safety_search_reset(&law->searches[roster->leader]);
    roster->leader = leader;
    put_first(roster, leader);
  } else if (SAFETY_IS_FAMILY && roster->changed == EVERY) {
    for (int k = 1; k < CHALLENGERS && k + 1 < SAFETY_BACKUPS; ++k) {
      int challenger = roster->queue[k];
      roster->queue[k] = roster->queue[k + 1];
      roster->queue[k + 1] = challenger;
    }
  }
  roster->changed = is_changed ? roster->changed % EVERY + 1 : 0; /* from 1 to EVERY, and round */
}

/* About how far apart the points of the limits on the inputs lie. */
static double width_of(const safety_filter *f, const safety_rows *rows) {
  double scale = SAFETY_HAS_METRIC ? INFINITY : 1;
  for (int i = 0; SAFETY_HAS_METRIC && i < INPUTS; ++i)
    scale = smaller(scale, rows->shrink[i * INPUTS + i]);
  return scale * distance(f->law.limits.lower, f->law.limits.upper);
}

/* The command nearest to the point `target` that any backup vouches for, and that backup. The
 * leader has a head start, so that the choice cannot chatter. */
int safety_choose(safety_filter *f, const safety_options *options, const double *target,
                  double *command, int *chosen) {
  int order[SAFETY_BACKUPS] = {0}, leader = f->law.roster.leader, is_found = 0;
  double keys[SAFETY_BACKUPS] = {0}, candidate[INPUTS], point[INPUTS], to_beat = INFINITY;
  for (int k = 0; k < options->count; ++k) {
    order[k] = k;
    keys[k] = options->backups[k] == leader ? -INFINITY : -options->depths[k];
  }
  sort_by(order, options->count, keys);
  *chosen = options->backups[0];
  for (int k = 0; k < options->count; ++k) {
    int backup = options->backups[order[k]];
    safety_search *search = &f->law.searches[backup];
    if (-options->depths[order[k]] >= to_beat) continue; /* none is nearer than the worst row */
    if (!safety_search_solve(f, search, target, candidate)) continue;
    point_of(&search->rows, candidate, point);
    double away = distance(point, target);
    if (!(away < to_beat)) continue;
    copy(command, candidate, INPUTS);
    *chosen = backup;
    is_found = 1;
    double head_start = SWITCH_THRESHOLD * smaller(away, width_of(f, &search->rows));
    to_beat = away - (backup == leader ? head_start : TIE * away);
  }
  return is_found;
}
