/* Steering back from outside the safe set.
 *
 * The backup controller only stops the machine; it does not bring it back. Rows whose barrier is
 * negative do, so they stay in the problem, softened as far as they must be. */
#include "safety_tick.h"

/* How far the present state is past a constraint, if that is of this kind. */
static double breach_of(const safety_rows *rows, int constraint, int is_distant) {
  return safety_is_distant[constraint] == is_distant ? larger(-rows->values[constraint], 0) : 0;
}

/* A row only nears a limit that an input drives at once, such as a speed, and a held command may
 * then stay just outside for ever. So it aims further inside for as long as the breach lasts. */
static void aim_across(safety_law *law, const safety_rows *rows, double *offsets) {
  for (int j = 0; j < SAFETY_ALONG; ++j) {
    law->aims[j] += RECOVERY_ACROSS * SAFETY_GAIN * HOLD * breach_of(rows, j, 0);
    for (int row = j; row < layout_of(rows)->faces; row += SAFETY_ALONG)
      if (rows->values[row] < 0) offsets[row] -= SAFETY_GAIN * law->aims[j] / rows->norms[row];
  }
}

/* As they are, the rows of a broken limit would undo the breach at once, at a speed that carries
 * the machine far in. So they pull hard only against a deeper breach. Otherwise they ask for as
 * much as `back` gives. With no such command, they move the end of the flow to just inside. */
static void calm(safety_law *law, const safety_rows *rows, const double *back, double *offsets) {
  const safety_layout *layout = layout_of(rows);
  double point[INPUTS];
  int is_breached = 0;
  copy(point, rows->anchor, INPUTS);
  if (back) point_of(rows, back, point);
  for (int j = 0; j < SAFETY_ALONG; ++j) {
    double depth = breach_of(rows, j, 1);
    if (!(depth > 0)) continue;
    is_breached = 1;
    law->farthest[j] = larger(law->farthest[j], depth);
    for (int row = j; row < layout->faces; row += SAFETY_ALONG) {
      double own = offsets[row], as_back = -dot(rows->slopes + row * INPUTS, point);
      double scale = SAFETY_GAIN / rows->norms[row];
      offsets[row] = rows->values[row] < 0 ? as_back : larger(own, as_back);
      if (rows->values[row] < -depth) offsets[row] = smaller(offsets[row], own + scale * depth);
      if (!back && row >= layout->last)
        offsets[row] = smaller(offsets[row], own - scale * RECOVERY_INSIDE * law->farthest[j]);
    }
  }
  for (int row = layout->faces; is_breached && row < layout->slots; ++row)
    offsets[row] = larger(offsets[row], -dot(rows->slopes + row * INPUTS, point));
}

/* One that the backup flow is still to break. Its row may have no slope to brake by. */
static int has_narrow_limit_ahead(const safety_rows *rows) {
  int is_ahead = 0;
  for (int row = layout_of(rows)->bounds; row < layout_of(rows)->barriers; ++row)
    is_ahead |= rows->values[row] < 0;
  return is_ahead && least_of(rows->values, SAFETY_ALONG) >= -EDGE_TOLERANCE;
}

/* The rows that stay hard in each attempt: fewer and fewer. */
enum { STILL_KEPT, DIRECT, INPUT_ONLY, ATTEMPTS };

/* Sort the usable rows into firm and soft ones. Returns 1 if there is a barrier among them. */
static int sort_rows(safety_scratch *scratch, const safety_rows *rows,
                     const safety_polyhedron *guide, int attempt) {
  const safety_layout *layout = layout_of(rows);
  int has_barrier = 0;
  for (int row = 0; row < layout->rows; ++row) {
    int is_input_only = flags_of(rows, row) & ROW_IS_INPUT_ONLY;
    int is_direct = row >= layout->barriers;
    int is_usable = fabs(guide->offsets[row]) < MEANINGFUL && rows->norms[row] < MEANINGFUL &&
                    (is_input_only || has_slope(guide, row));
    int is_hard = attempt == INPUT_ONLY
                      ? is_input_only
                      : is_direct || (attempt == STILL_KEPT && rows->values[row] >= 0);
    scratch->firm[row] = is_usable && is_hard;
    scratch->soft[row] = is_usable && !is_hard;
    has_barrier |= is_usable && !is_direct;
  }
  return has_barrier;
}

/* Limits that are still kept stay hard if they can, the mixed ones longest. */
static int softened(safety_filter *f, safety_search *search, const safety_polyhedron *guide,
                    const double *target, double *point) {
  const safety_rows *rows = &search->rows;
  safety_polyhedron firm = *guide, soft = *guide;
  double command[INPUTS], fallback[INPUTS], least[INPUTS];
  safety_cost cost = {least, fallback, NULL};
  safety_rows_usable(f, rows, rows->held_backup, command);
  point_of(rows, command, fallback);
  firm.kept = f->scratch.firm;
  soft.kept = f->scratch.soft;
  for (int attempt = 0; attempt < ATTEMPTS; ++attempt) {
    /* With nothing to steer by, there is no reason to trust the target. */
    const double *aim = sort_rows(&f->scratch, rows, guide, attempt) ? target : fallback;
    if (!safety_least_violation(&f->scratch, &soft, rows->norms, &firm, aim, least)) continue;
    if (safety_sequence_nearest(f, &search->sequence, &firm, &cost, point)) return 1;
    copy(point, least, INPUTS);
    if (attempt == INPUT_ONLY) return 1;
  }
  return 0;
}

/* A command inside the limits on the inputs that breaks the rows least. `back` is the model's own
 * command for the way back, or NULL. */
int safety_recover(safety_filter *f, safety_search *search, const double *target,
                   const double *back, double *command) {
  const safety_rows *rows = &search->rows;
  safety_polyhedron guide = polyhedron_of(rows);
  double aim[INPUTS], point[INPUTS];
  int is_found = 0;
  point_of(rows, target, aim);
  if (safety_rows_are_near(rows)) return safety_search_solve(f, search, aim, command);
  if (has_narrow_limit_ahead(rows)) {
    safety_rows_usable(f, rows, rows->held_backup, command);
    point_of(rows, command, aim);
  }
  if (rows->level > -MEANINGFUL) {
    copy(f->scratch.offsets, rows->offsets, guide.count);
    aim_across(&f->law, rows, f->scratch.offsets);
    calm(&f->law, rows, back, f->scratch.offsets);
    guide.offsets = f->scratch.offsets;
    safety_polyhedron steerable = guide; /* rows that no input can mend are left out */
    safety_cost cost = {aim, rows->anchor, NULL};
    for (int row = 0; row < guide.count; ++row) f->scratch.firm[row] = has_slope(&guide, row) != 0;
    steerable.kept = f->scratch.firm;
    is_found = safety_sequence_nearest(f, &search->sequence, &steerable, &cost, point);
  }
  if (!is_found) {
    is_found = softened(f, search, &guide, aim, point);
    search->sequence.binding.count = 0;
  }
  if (!is_found || !all_finite(point, INPUTS)) return 0;
  safety_rows_command(f, rows, point, command);
  return 1;
}
