/* Which limits changed a command. A tick only notes what it takes to say so later. */
#include "safety_tick.h"

typedef struct {
  const char **names;
  int count, capacity;
} name_list;

static void add_name(name_list *list, int name) {
  if (name == NO_NAME || list->count >= list->capacity) return;
  for (int k = 0; k < list->count; ++k)
    if (list->names[k] == safety_names[name]) return;
  list->names[list->count++] = safety_names[name];
}

/* The rows of the hold count on from those of the backup. */
static int name_of_row(const safety_rows *rows, int row) {
  const safety_layout *layout = layout_of(rows);
  if (row >= layout->rows) return safety_hold_names[row - layout->rows];
  if (row < layout->slots || row >= layout->barriers) return safety_row_names[layout->facts + row];
  int slot = row - layout->slots, slots = layout->barriers - layout->slots - 1;
  /* The last row is the least of all gaps, which is in some slot. */
  if (slot == slots) slot = lowest(rows->levels + layout->slots, slots);
  double gap = rows->chosen[slot * SAFETY_CHOSEN / slots];
  return gap >= 0 && gap < SAFETY_GAPS ? safety_gap_names[(int)gap] : NO_NAME;
}

/* Name a row, or keep it for later if it is a face of the backup set. Returns the faces so far. */
static int note_row(safety_filter *f, const safety_rows *rows, int row, name_list *list,
                    int faces) {
  int name = name_of_row(rows, row);
  add_name(list, name);
  if (name == NO_NAME && row < layout_of(rows)->barriers) f->scratch.faces[faces++] = row;
  return faces;
}

/* The slopes in the state of the barriers from the last flow point on, as unit vectors. Their
 * values go to the scratch's levels, each as a distance in the state. */
static void find_gradients(safety_filter *f, const safety_rows *rows, const double *state) {
  const int first = layout_of(rows)->last, count = layout_of(rows)->barriers - first;
  double *values = f->scratch.levels, moved[SAFETY_PLANNED];
  copy(values, rows->values + first, count);
  for (int i = 0; i < SAFETY_PLANNED; ++i) {
    double nudge = NUDGE * (1 + fabs(state[i]));
    copy(moved, state, SAFETY_PLANNED);
    moved[i] += nudge;
    if (!safety_is_hidden[i]) safety_rows_at(f, rows->index, moved);
    for (int k = 0; k < count; ++k)
      f->scratch.gradients[k][i] =
          safety_is_hidden[i] ? 0 : (rows->values[first + k] - values[k]) / nudge;
  }
  for (int k = 0; k < count; ++k) {
    double *gradient = f->scratch.gradients[k], length = 0;
    for (int i = 0; i < SAFETY_PLANNED; ++i) length += gradient[i] * gradient[i];
    length = sqrt(length);
    for (int i = 0; i < SAFETY_PLANNED; ++i) gradient[i] /= length;
    values[k] /= length;
  }
}

/* The nearest limit that bounds the end of the flow in the same direction as a face. */
static int name_behind(const safety_scratch *scratch, const safety_layout *layout, int face) {
  int nearest = -1;
  for (int k = 0; k < SAFETY_ALONG; ++k) {
    double cosine = 0;
    for (int i = 0; i < SAFETY_PLANNED; ++i)
      cosine += scratch->gradients[k][i] * scratch->gradients[face - layout->last][i];
    if (cosine >= PARALLEL && (nearest < 0 || scratch->levels[k] < scratch->levels[nearest]))
      nearest = k;
  }
  return nearest < 0 ? safety_backup_set_name : safety_row_names[layout->facts + nearest];
}

int safety_name_cause(safety_filter *f, const safety_cause *cause, const char **names,
                      int capacity) {
  name_list list = {names, 0, capacity};
  for (int side = 0; side < 2; ++side)
    for (int i = 0; i < INPUTS; ++i)
      if (cause->slews[i] == 2 * side - 1) add_name(&list, safety_slew_names[i][side]);
  if (cause->backup < 0 || are_equal(cause->target, cause->command)) return list.count;

  const safety_rows *rows = safety_rows_at(f, cause->backup, cause->state);
  int faces = 0, is_known = cause->binding.count > 0;
  for (int k = 0; k < cause->binding.count; ++k)
    faces = note_row(f, rows, cause->binding.rows[k], &list, faces);
  for (int row = 0; row < layout_of(rows)->barriers; ++row) {
    if (!(rows->levels[row] < -EDGE_TOLERANCE)) continue;
    faces = note_row(f, rows, row, &list, faces);
    is_known = 1;
  }
  if (!is_known) {
    safety_polyhedron polyhedron = polyhedron_of(rows);
    double point[INPUTS];
    int worst;
    point_of(rows, cause->target, point);
    safety_depth(&polyhedron, point, &worst);
    faces = note_row(f, rows, worst, &list, faces);
  }
  if (faces) find_gradients(f, rows, cause->state);
  for (int k = 0; k < faces; ++k)
    add_name(&list, name_behind(&f->scratch, layout_of(rows), f->scratch.faces[k]));
  return list.count;
}
