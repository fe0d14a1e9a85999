/* The nearest point under curved limits, by a bounded sequence of quadratic programs. */
#include "safety_tick.h"

/* Minimise |u - target|^2 + (u - point)' B (u - point), B being the convex part of `bend`. */
static int newton_step(const safety_polyhedron *rows, const double *target, const double *point,
                       const double *bend, safety_solution *found) {
  double matrix[INPUTS * INPUTS], axes[INPUTS * INPUTS], bends[INPUTS], along[INPUTS], pull[INPUTS];
  if (!bend || !all_finite(bend, INPUTS * INPUTS)) return safety_nearest(rows, target, found);
  copy(matrix, bend, INPUTS * INPUTS);
  safety_eigen(matrix, bends, axes);
  multiply_transposed(along, axes, point);
  for (int k = 0; k < INPUTS; ++k) {
    along[k] *= larger(bends[k], 0);
    bends[k] = 1 + larger(bends[k], 0);
  }
  multiply(pull, axes, along);
  add_scaled(pull, 1, target);
  return safety_minimise(rows, bends, axes, pull, found);
}

/* The multipliers of the tangents that bind, whose rows start at `first`. */
static void weigh(const safety_binding *binding, int first, const double *norms,
                  safety_binding *weights) {
  weights->count = 0;
  for (int k = 0; k < binding->count; ++k) {
    int row = binding->rows[k] - first;
    if (row < 0 || binding->multipliers[k] == 0) continue;
    weights->rows[weights->count] = row;
    weights->multipliers[weights->count++] = binding->multipliers[k] / norms[row];
  }
}

/* One quadratic program about `point`, with the hold's tangents, and its `bend` if there is one. */
static int solve_about(safety_filter *f, const safety_polyhedron *rows, const safety_cost *cost,
                       const double *point, const double *bend, safety_solution *found) {
  safety_polyhedron tangents = safety_hold_tangents(f, point), all = *rows;
  double aim[INPUTS], away[INPUTS], both[INPUTS * INPUTS];
  all.more = &tangents;
  if (!cost->spring) return newton_step(&all, cost->target, point, bend, found);
  subtract(away, cost->anchor, point);
  multiply(aim, cost->spring, away);
  add_scaled(aim, 1, cost->target);
  for (int i = 0; i < INPUTS * INPUTS; ++i) both[i] = cost->spring[i] + (bend ? bend[i] : 0);
  return newton_step(&all, aim, point, both, found);
}

/* Leaves the last try in `point`, and returns 1 if that will do. */
static int iterate(safety_filter *f, safety_sequence *sequence, const safety_polyhedron *rows,
                   const safety_cost *cost, double *point, safety_binding weights) {
  for (int round = 0; round < SEQUENCE_ROUNDS; ++round) {
    /* On a line, curvature changes nothing: the tangent alone fixes the step. */
    int is_bent = weights.count && INPUTS > 1;
    const double *bend = is_bent ? safety_hold_curvature(f, point, &weights) : NULL;
    safety_solution found;
    if (!solve_about(f, rows, cost, point, bend, &found)) break;
    double step = distance(found.point, point);
    copy(point, found.point, INPUTS);
    sequence->binding = found.binding;
    weigh(&found.binding, rows->count, f->law.hold.limits.found.norms, &weights);
    if (!safety_hold_admits(f, point)) continue;
    if (!weights.count && !is_bent) return 1;
    /* A bend that did not bind, or a tangent from far away, may have cut the step short. */
    if (weights.count && step <= SEQUENCE_NEAR * distance(point, cost->target)) {
      copy(sequence->warm_point, point, INPUTS);
      sequence->warm_weights = weights;
      return 1;
    }
  }
  return 0;
}

static int is_admitted(safety_filter *f, const safety_polyhedron *rows, const double *point) {
  return safety_depth(rows, point, NULL) >= -ROW_TOLERANCE && safety_hold_admits(f, point);
}

/* Move `point` towards the `anchor` until it is admitted. Fails unless the anchor is. */
static int last_admitted(safety_filter *f, const safety_polyhedron *rows, const double *anchor,
                         double *point) {
  double inside[INPUTS], middle[INPUTS];
  if (!is_admitted(f, rows, anchor)) return 0;
  copy(inside, anchor, INPUTS);
  for (int i = 0; i < SEQUENCE_BISECTIONS; ++i) {
    halfway(middle, inside, point);
    copy(is_admitted(f, rows, middle) ? inside : point, middle, INPUTS);
  }
  copy(point, inside, INPUTS);
  return 1;
}

/* If the limits are convex, the point is the nearest. If they are not, the sequence can fail, and
 * it is then a checked point between the anchor and the last try. */
int safety_sequence_nearest(safety_filter *f, safety_sequence *sequence,
                            const safety_polyhedron *rows, const safety_cost *cost, double *point) {
  safety_binding weights = sequence->warm_weights;
  safety_solution found;
  sequence->warm_weights.count = sequence->binding.count = sequence->gave_up = 0;
  copy(point, sequence->warm_point, INPUTS);
  if (weights.count && iterate(f, sequence, rows, cost, point, weights)) return 1;

  if (!newton_step(rows, cost->target, cost->anchor, cost->spring, &found)) return 0;
  copy(point, found.point, INPUTS);
  sequence->binding = found.binding;
  weights.count = 0;
  if (safety_hold_admits(f, point) || iterate(f, sequence, rows, cost, point, weights)) return 1;
  sequence->gave_up = 1;
  return last_admitted(f, rows, cost->anchor, point);
}
