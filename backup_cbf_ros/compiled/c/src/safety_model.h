/* What the export writes for one model: its tables in safety_model.c, and its kernels.
 *
 * No table holds a pointer, so all of them lie in read-only memory however they are linked. */
#ifndef SAFETY_MODEL_H
#define SAFETY_MODEL_H

#include "safety.h"

#define NO_NAME (-1)

typedef char safety_text[SAFETY_TEXT];

enum { ROW_IS_STEEP = 1, ROW_IS_INPUT_ONLY = 2 };

/* What the rows of one backup stand for. In order:
 *
 *   0 .. faces        each constraint at each flow point; those of the last start at `last`
 *   faces .. bounds   the faces of the backup set
 *   bounds .. slots   bounds on narrow limits between the flow points
 *   slots .. barriers the gaps that are chosen, and then the least of all gaps
 *   barriers .. rows  the limits that bound the command directly */
typedef struct {
  int last, faces, bounds, slots, barriers, rows;
  long pool, lags, facts; /* where its arrays start; the last in safety_row_names and _flags */
} safety_layout;

typedef struct {
  safety_text name, topic;
  int uses_input;
} safety_limit_facts;

typedef struct {
  safety_text name;
  double first, low, high;
} safety_parameter_facts;

typedef struct {
  int state;
  double top_speed;
} safety_wrapping_facts;

typedef struct {
  safety_text name, key;
} safety_report_facts;

extern const safety_layout safety_layouts[SAFETY_BACKUPS];
/* Of each row's limit, in safety_names; NO_NAME for a face. */
extern const int safety_row_names[];
extern const unsigned char safety_row_flags[];
/* How unlike two members of a family are in gain. Zeros for other backups. */
extern const double safety_unlikeness[SAFETY_BACKUPS][SAFETY_BACKUPS];
/* Of each constraint along the flow: no input changes its rate, as with a position. */
extern const unsigned char safety_is_distant[SAFETY_SOME(SAFETY_ALONG)];
/* Of each state that the rows take: it is a live parameter. */
extern const unsigned char safety_is_hidden[SAFETY_PLANNED];

extern const safety_text safety_names[];
extern const char safety_reasons[][SAFETY_REASON_TEXT];
extern const int safety_hold_names[], safety_gap_names[], safety_backup_set_name;
extern const int safety_slew_names[SAFETY_INPUTS][2];
extern const safety_text safety_state_names[SAFETY_STATES], safety_input_names[SAFETY_INPUTS];
extern const safety_limit_facts safety_limit_table[SAFETY_LIMITS];
extern const safety_parameter_facts safety_parameter_table[SAFETY_SOME(SAFETY_PARAMETERS)];
extern const safety_wrapping_facts safety_wrapping_table[SAFETY_SOME(SAFETY_WRAPPING)];

#if SAFETY_HAS_TUBE
/* What one unit of the nominal machine's command adds to the real one. */
extern const double safety_reach[SAFETY_INPUTS];
extern const unsigned char safety_has_lag[SAFETY_INPUTS];
extern const safety_report_facts safety_report_table[SAFETY_REPORTS];
#endif

/* A kernel reads `given`, and overwrites `found`. */
void safety_run_rows(safety_work *work, const double *state, safety_rows *rows);
void safety_run_levels(safety_work *work, const double *state, const safety_rows *rows,
                       double *levels);
void safety_run_hold(safety_work *work, safety_hold_kernel *kernel);
void safety_run_curvature(safety_work *work, safety_curvature_kernel *kernel);
void safety_run_advance(safety_work *work, safety_advance_kernel *kernel);
void safety_run_margins(safety_work *work, safety_margins_kernel *kernel);
void safety_run_box(safety_work *work, safety_box_kernel *kernel);
void safety_run_inputs(safety_work *work, safety_inputs_kernel *kernel);
#if SAFETY_HAS_REST
void safety_run_rest(safety_work *work, safety_rest_kernel *kernel);
#endif
#if SAFETY_HAS_TUBE
void safety_run_carry(safety_work *work, safety_carry_kernel *kernel);
void safety_run_observe(safety_work *work, safety_observe_kernel *kernel);
void safety_run_steer(safety_work *work, safety_steer_kernel *kernel);
void safety_run_planned_box(safety_work *work, safety_planned_box_kernel *kernel);
void safety_run_planned_inputs(safety_work *work, safety_planned_inputs_kernel *kernel);
#endif

#endif
