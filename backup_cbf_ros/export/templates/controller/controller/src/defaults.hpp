// The interfaces that the model names. Only a robot's does: they come from its URDF.
#pragma once

#include <string>
#include <vector>

namespace safety_controller {

inline std::vector<std::string> default_state_interfaces() {
  return {
{% for interface in state_interfaces %}
      {{ interface | c_string }},
{% endfor %}
  };
}

inline std::vector<std::string> default_command_interfaces() {
  return {
{% for interface in command_interfaces %}
      {{ interface | c_string }},
{% endfor %}
  };
}

}  // namespace safety_controller
