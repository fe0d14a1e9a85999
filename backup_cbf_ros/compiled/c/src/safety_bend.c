/* How the rows that bind turn during a hold, learned from one tick to the next.
 *
 * Where a barrier is sharply curved, a command that slides along its tangent overshoots, and the
 * next one overshoots back. With that curvature in its cost, it goes to the crest and stays. */
#include "safety_tick.h"

static void push_of(const safety_search *search, double *push) {
  const safety_binding *noted = &search->bend.noted;
  fill(push, 0, INPUTS);
  for (int k = 0; k < noted->count; ++k)
    add_scaled(push, noted->multipliers[k], search->rows.slopes + noted->rows[k] * INPUTS);
}

/* Remember the answer `point`, and the push of the barriers that decided it. */
void safety_bend_note(safety_search *search, const double *point) {
  const safety_binding *binding = &search->sequence.binding;
  safety_binding barriers = {0, {0}, {0}};
  for (int k = 0; k < binding->count; ++k) {
    if (binding->rows[k] >= layout_of(&search->rows)->barriers) continue;
    barriers.rows[barriers.count] = binding->rows[k];
    barriers.multipliers[barriers.count++] = binding->multipliers[k];
  }
  if (!barriers.count) return;
  search->bend.noted = barriers;
  push_of(search, search->bend.push);
  subtract(search->bend.step, point, search->rows.anchor);
}

static double curvature_along(const safety_bend *bend, const double *direction) {
  double image[INPUTS];
  if (!bend->is_known) return 0;
  multiply(image, bend->matrix, direction);
  return dot(direction, image);
}

/* Add as much curvature as explains how that push has turned in this tick's rows. */
void safety_bend_learn(safety_search *search) {
  safety_bend *bend = &search->bend;
  double turn[INPUTS], trace = 0;
  if (bend->is_known) {
    for (int i = 0; i < INPUTS; ++i) trace += bend->matrix[i * INPUTS + i];
    for (int i = 0; i < INPUTS * INPUTS; ++i) bend->matrix[i] *= BEND_FADE;
    bend->is_known = trace > BEND_NEGLIGIBLE;
  }
  if (!bend->noted.count) return;
  push_of(search, turn);
  subtract(turn, bend->push, turn);
  bend->noted.count = 0;
  double along = dot(turn, bend->step), size = dot(turn, turn);
  if (!(0 < along && BEND_LEAST * along < size && isfinite(size))) return;
  double missing = size / along * (1 - curvature_along(bend, bend->step) / along);
  /* A row can also turn for other reasons, so the cost at most doubles in one tick. */
  double added = smaller(missing, 1 + curvature_along(bend, turn) / size);
  if (!(added > 0)) return;
  if (!bend->is_known) fill(bend->matrix, 0, INPUTS * INPUTS);
  for (int i = 0; i < INPUTS; ++i)
    add_scaled(bend->matrix + i * INPUTS, turn[i] * (added / size), turn);
  bend->is_known = 1;
}
