/* The mathematics of this model, written by CasADi. The tick calls the functions at the end.
 *
 * Each loop here runs a count that is written out, or is that of a table that is constant. */
#include "safety_model.h"

#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-function"
#pragma GCC diagnostic ignored "-Wunused-variable"
#pragma GCC diagnostic ignored "-Wunused-const-variable"
#pragma GCC diagnostic ignored "-Wunused-but-set-variable"
#endif

{{ code.text }}
{% macro run(call, indent) %}
{{ indent }}{{ call.function }}(work->arg, work->res, work->iw, work->w, 0);
{%- endmacro %}
void safety_run_rows(safety_work *work, const double *state, safety_rows *rows) {
  work->arg[0] = state;
  switch (rows->index) {
{% for call in code.rows %}
  case {{ loop.index0 }}:
{% for buffer in call.found %}
    work->res[{{ loop.index0 }}] = rows->{{ buffer }};
{% endfor %}
{{ run(call, "    ") }}
    break;
{% endfor %}
  }
}

void safety_run_levels(safety_work *work, const double *state, const safety_rows *rows,
                       double *levels) {
  work->arg[0] = state;
{% if "chosen" in code.levels[0].given %}
  work->arg[1] = rows->chosen;
{% endif %}
  work->res[0] = levels;
  switch (rows->index) {
{% for call in code.levels %}
  case {{ loop.index0 }}:
{{ run(call, "    ") }}
    break;
{% endfor %}
  }
}
{% for kernel, call in code.others.items() %}

void safety_run_{{ kernel }}(safety_work *work, safety_{{ kernel }}_kernel *kernel) {
{% for buffer in call.given %}
  work->arg[{{ loop.index0 }}] = kernel->given.{{ buffer }};
{% endfor %}
{% for buffer in call.found %}
  work->res[{{ loop.index0 }}] = kernel->found.{{ buffer }};
{% endfor %}
{{ run(call, "  ") }}
}
{% endfor %}
