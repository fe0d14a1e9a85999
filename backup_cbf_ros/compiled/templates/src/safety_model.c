/* The tables of this model, as safety_model.h describes them. */
#include "safety_model.h"

#include <math.h>

const safety_layout safety_layouts[SAFETY_BACKUPS] = {
{% for layout in tables.layouts %}
  {.last = {{ layout.last_point.start }}, .faces = {{ layout.last_point.stop }}, .bounds = {{ layout.bounds.start }}, .slots = {{ layout.slots.start }}, .barriers = {{ layout.slots.stop }}, .rows = {{ layout.names | length }},
   .pool = {{ tables.pools[loop.index0] }}, .lags = {{ tables.lags[loop.index0] }}, .facts = {{ tables.facts[loop.index0] }}},
{% endfor %}
};
const int safety_row_names[] = {{ tables.row_names | c_array }};
const unsigned char safety_row_flags[] = {{ tables.row_flags | c_array }};
const double safety_unlikeness[SAFETY_BACKUPS][SAFETY_BACKUPS] = {{ tables.unlikeness | c_array }};
const unsigned char safety_is_distant[SAFETY_SOME(SAFETY_ALONG)] = {{ tables.is_distant | c_array }};
const unsigned char safety_is_hidden[SAFETY_PLANNED] = {{ tables.is_hidden | c_array }};

const safety_text safety_names[] = {{ tables.names | c_array }};
const int safety_backup_set_name = 0;
const int safety_hold_names[] = {{ tables.hold_names | c_array }};
const int safety_gap_names[] = {{ tables.gap_names | c_array }};
const int safety_slew_names[SAFETY_INPUTS][2] = {{ tables.slew_names | c_array }};
const char safety_reasons[][SAFETY_REASON_TEXT] = {{ tables.reasons | c_array }};

const safety_text safety_state_names[SAFETY_STATES] = {{ tables.states | c_array }};
const safety_text safety_input_names[SAFETY_INPUTS] = {{ tables.inputs | c_array }};
const safety_limit_facts safety_limit_table[SAFETY_LIMITS] = {{ tables.limits | c_array }};
const safety_parameter_facts safety_parameter_table[SAFETY_SOME(SAFETY_PARAMETERS)] = {{ (tables.parameters or [["", 0, 0, 0]]) | c_array }};
const safety_wrapping_facts safety_wrapping_table[SAFETY_SOME(SAFETY_WRAPPING)] = {{ (tables.wrapping or [[]]) | c_array }};
{% if tables.tube %}

const double safety_reach[SAFETY_INPUTS] = {{ tables.tube.reach | c_array }};
const unsigned char safety_has_lag[SAFETY_INPUTS] = {{ tables.tube.has_lag | c_array }};
const safety_report_facts safety_report_table[SAFETY_REPORTS] = {{ tables.tube.reports | c_array }};
{% endif %}
