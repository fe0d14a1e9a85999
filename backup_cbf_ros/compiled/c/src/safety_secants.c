/* Rows that follow a steep term of the backup controller further than its tangent does.
 *
 * Where a barrier holds a term that levels off, such as friction, its tangent runs far below it.
 * So the barrier is evaluated as far ahead as its row looks, and the row asks for no more. */
#include "safety_tick.h"

/* Move the steep ones of the `rows` outward, as far as suits the point `target`. */
void safety_relax(safety_filter *f, safety_rows *rows, const double *state, const double *target) {
  const safety_layout *layout = layout_of(rows);
  safety_polyhedron all = polyhedron_of(rows), others = all;
  safety_solution found;
  const double *ahead = NULL;
  if (safety_depth(&all, target, NULL) >= 0) return;
  for (int row = 0; row < layout->rows; ++row)
    f->scratch.firm[row] = !(flags_of(rows, row) & ROW_IS_STEEP);
  others.kept = f->scratch.firm;
  if (!safety_nearest(&others, target, &found)) return;

  for (int row = 0; row < layout->barriers; ++row) {
    double tangent = slack_of(&all, row, found.point);
    if (others.kept[row] || !(tangent < 0)) continue;
    if (!ahead) {
      double command[INPUTS], later[SAFETY_PLANNED];
      safety_rows_command(f, rows, found.point, command);
      safety_hold_move_to(f, state, rows, 0);
      const double *next_state = safety_hold_follow(f, command);
      for (int i = 0; i < SAFETY_PLANNED; ++i)
        later[i] = state[i] + (next_state[i] - state[i]) / (SAFETY_GAIN * HOLD);
      ahead = safety_rows_levels_at(f, rows, later);
    }
    /* The slack at the backup's command, and at that answer by the tangent and by the secant. */
    double scale = SAFETY_GAIN / rows->norms[row], secant = scale * ahead[row];
    double start = larger(slack_of(&all, row, rows->anchor), scale * rows->levels[row]);
    double share = secant >= 0 ? 1 : start / (start - secant);
    rows->offsets[row] += fmax(share * (start - tangent) - start + larger(secant, 0), 0);
  }
}
