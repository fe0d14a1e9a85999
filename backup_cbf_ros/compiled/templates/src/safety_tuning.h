/* The tolerances and the counts of the tick. Each is explained in the Python module above it. */
#ifndef SAFETY_TUNING_H
#define SAFETY_TUNING_H
{% for module, constants in tuning.items() %}

/* {{ module }} */
{% for key, value in constants.items() %}
#define {{ key }} {{ value | c_array }}
{% endfor %}
{% endfor %}

#endif
