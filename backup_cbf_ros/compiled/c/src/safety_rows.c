/* The rows of the quadratic program for one backup, at one state. */
#include "safety_tick.h"

/* The backup's rows for `state`. Those for its next state overwrite them. */
safety_rows *safety_rows_at(safety_filter *f, int backup, const double *state) {
  const safety_layout *layout = &safety_layouts[backup];
  safety_rows *rows = &f->law.searches[backup].rows;
  rows->index = backup;
  rows->slopes = f->law.pool + layout->pool;
  rows->offsets = rows->slopes + layout->rows * INPUTS;
  rows->norms = rows->offsets + layout->rows;
  rows->levels = rows->norms + layout->rows;
  rows->values = rows->levels + layout->barriers;
  rows->barriers = rows->values + layout->barriers;
  safety_run_rows(&f->scratch.work, state, rows);
  if (!SAFETY_HAS_METRIC) copy(rows->anchor, rows->held_backup, INPUTS);
  rows->level = least_of(rows->levels, layout->barriers);
  return rows;
}

/* What `levels` would hold for `state`, until the next call. The rows stay as they are. */
const double *safety_rows_levels_at(safety_filter *f, const safety_rows *rows,
                                    const double *state) {
  safety_run_levels(&f->scratch.work, state, rows, f->scratch.levels);
  return f->scratch.levels;
}

/* Within the margins no limit need be broken yet, and the backup controller keeps it so. */
int safety_rows_are_near(const safety_rows *rows) {
  return rows->level > -INFINITY &&
         least_of(rows->values, layout_of(rows)->barriers) >= -EDGE_TOLERANCE;
}

/* Put a finite `command` exactly inside the limits that never yield. */
void safety_rows_enforce(safety_filter *f, const safety_rows *rows, double *command) {
  safety_limits_enforce(f, &f->law.limits, command);
  if (SAFETY_HAS_MOVING_BOUNDS) clip(command, rows->lower, rows->upper);
}

/* The command at a finite `point`, inside those limits. */
void safety_rows_command(safety_filter *f, const safety_rows *rows, const double *point,
                         double *command) {
  if (SAFETY_HAS_METRIC) multiply(command, rows->stretch, point);
  else copy(command, point, INPUTS);
  safety_rows_enforce(f, rows, command);
}

/* `any` command, inside those limits, with their centre for what is not finite. */
void safety_rows_usable(safety_filter *f, const safety_rows *rows, const double *any,
                        double *command) {
  for (int i = 0; i < INPUTS; ++i) command[i] = isfinite(any[i]) ? any[i] : f->law.limits.center[i];
  safety_rows_enforce(f, rows, command);
}
