#include "parameters.hpp"

#include <map>
#include <rclcpp/logging.hpp>
#include <stdexcept>

#include "defaults.hpp"

namespace safety_controller {
namespace {

using rclcpp::Parameter;
using rclcpp::ParameterType;
using rclcpp::ParameterValue;
using NameOf = const char *(*)(int);

const std::string LIVE = "live.";

// Each setting's default and meaning.
std::map<std::string, std::pair<ParameterValue, const char *>> declarations() {
  const Settings usual;
  std::map<std::string, std::pair<ParameterValue, const char *>> all;
  const auto add = [&all](const char *name, const auto &value, const char *meaning) {
    all[name] = {ParameterValue(value), meaning};
  };
  add("state_interfaces", default_state_interfaces(), "JOINT/INTERFACE for each state, in order");
  add("command_interfaces", default_command_interfaces(), "The same for each input");
  add("state_timeout", usual.state_timeout, "Seconds without a finite state until a stop");
  add("command_timeout", usual.command_timeout, "Seconds after which a reference is stale");
  add("stop_command", std::vector<double>(), "Sent when the filter cannot do its job");
  add("latch_stop", usual.latch_stop, "After a stop, stay stopped until reactivated");
  add("margin_rate", usual.margin_rate, "Messages per second on each margin topic; 0 for none");
  return all;
}

[[noreturn]] void refuse(const Parameter &given, const std::string &expected) {
  throw std::invalid_argument(given.get_name() + " must be " + expected + ", but is " +
                              given.value_to_string());
}

std::string listed(NameOf name_of) {
  std::string names;
  for (int k = 0; name_of(k); ++k) names += (k ? ", " : "") + std::string(name_of(k));
  return "[" + names + "]";
}

double real(const Parameter &given) {
  if (given.get_type() == ParameterType::PARAMETER_INTEGER) return double(given.as_int());
  if (given.get_type() != ParameterType::PARAMETER_DOUBLE || !std::isfinite(given.as_double()))
    refuse(given, "a finite number");
  return given.as_double();
}

std::vector<double> reals(const Parameter &given) {
  if (given.get_type() == ParameterType::PARAMETER_DOUBLE_ARRAY) return given.as_double_array();
  if (given.get_type() != ParameterType::PARAMETER_INTEGER_ARRAY) return {real(given)};
  const std::vector<int64_t> whole = given.as_integer_array();
  return std::vector<double>(whole.begin(), whole.end());
}

std::vector<std::string> interfaces(const Parameter &given, std::size_t count, NameOf name_of) {
  std::vector<std::string> names;
  if (given.get_type() == ParameterType::PARAMETER_STRING) names = {given.as_string()};
  if (given.get_type() == ParameterType::PARAMETER_STRING_ARRAY) names = given.as_string_array();
  const auto is_sound = [&names](const std::string &name) {
    const std::size_t slash = name.rfind('/');
    const bool has_parts = slash != std::string::npos && slash > 0 && slash + 1 < name.size();
    return has_parts && std::count(names.begin(), names.end(), name) == 1;
  };
  if (names.size() != count || !std::all_of(names.begin(), names.end(), is_sound))
    refuse(given, "a different JOINT/INTERFACE for each of " + listed(name_of));
  return names;
}

Command stop_command(const Parameter &given) {
  Command command{};
  const std::vector<double> values = reals(given);
  const std::string expected = "one finite number for each of " + listed(safety_input_name);
  if (values.empty() && SAFETY_NEEDS_STOP_COMMAND)
    refuse(given, expected + ", because zero effort can drop this machine");
  if (values.empty()) return command;
  if (values.size() != command.size() || !all_finite(values)) refuse(given, expected);
  std::copy(values.begin(), values.end(), command.begin());
  return command;
}

// The place of the live parameter with this ROS name, or -1 for any other kind of parameter.
int live_index(const std::string &name) {
  if (name.rfind(LIVE, 0) != 0) return -1;
  for (int k = 0; k < SAFETY_PARAMETERS; ++k)
    if (name == LIVE + safety_parameter_name(k)) return k;
  throw std::invalid_argument(name + " is none of the model's live parameters " +
                              listed(safety_parameter_name));
}

LiveValues changed(LiveValues values, const std::vector<Parameter> &changes) {
  for (const Parameter &change : changes)
    if (const int k = live_index(change.get_name()); k >= 0) values.at(k) = real(change);
  return values;
}

}  // namespace

void declare_parameters(rclcpp_lifecycle::LifecycleNode &node) {
  auto all = declarations();
  const auto exported = std::make_unique<safety_filter>();
  safety_reset(exported.get(), nullptr);
  for (int k = 0; k < SAFETY_PARAMETERS; ++k)
    all[LIVE + safety_parameter_name(k)] = {ParameterValue(safety_parameter(exported.get(), k)),
                                            "A live parameter of the model"};
  for (const auto &[name, declaration] : all) {
    rcl_interfaces::msg::ParameterDescriptor descriptor;
    descriptor.description = declaration.second;
    descriptor.dynamic_typing = true;  // so that an integer will do for a real number
    if (!node.has_parameter(name)) node.declare_parameter(name, declaration.first, descriptor);
  }
}

Settings read_settings(rclcpp_lifecycle::LifecycleNode &node) {
  const auto given = [&node](const char *name) { return node.get_parameter(name); };
  Settings settings;
  settings.state_interfaces =
      interfaces(given("state_interfaces"), SAFETY_STATES, safety_state_name);
  settings.command_interfaces =
      interfaces(given("command_interfaces"), SAFETY_INPUTS, safety_input_name);
  settings.stop_command = stop_command(given("stop_command"));
  settings.state_timeout = real(given("state_timeout"));
  if (settings.state_timeout < 0 || settings.state_timeout > SAFETY_MAX_AGE)
    refuse(given("state_timeout"), "from 0 to " + std::to_string(SAFETY_MAX_AGE));
  settings.command_timeout = real(given("command_timeout"));
  if (settings.command_timeout <= 0) refuse(given("command_timeout"), "above 0");
  settings.margin_rate = real(given("margin_rate"));
  if (settings.margin_rate < 0) refuse(given("margin_rate"), "at least 0");
  if (given("latch_stop").get_type() != ParameterType::PARAMETER_BOOL)
    refuse(given("latch_stop"), "true or false");
  settings.latch_stop = given("latch_stop").as_bool();
  return settings;
}

LiveValues read_live(rclcpp_lifecycle::LifecycleNode &node) {
  // A misspelt name would leave a limit wider than its user thinks.
  for (const auto &given : node.get_node_parameters_interface()->get_parameter_overrides())
    live_index(given.first);
  LiveValues values{};
  for (int k = 0; k < SAFETY_PARAMETERS; ++k)
    values[k] = real(node.get_parameter(LIVE + safety_parameter_name(k)));
  return values;
}

ParameterGuard::ParameterGuard(rclcpp_lifecycle::LifecycleNode &node, const Settings &settings,
                               const LiveValues &live)
    : parameters_(node.get_node_parameters_interface()), judge_(settings, live), values_(live) {
  // rclcpp runs both under the lock of the node's parameters, so one thread at a time puts values.
  before_ = parameters_->add_on_set_parameters_callback(
      [this, logger = node.get_logger()](const std::vector<Parameter> &changes) {
        rcl_interfaces::msg::SetParametersResult result;
        result.reason = refusal(changes);
        result.successful = result.reason.empty();
        if (!result.successful)
          RCLCPP_WARN(logger, "Refused, and nothing changed: %s.", result.reason.c_str());
        return result;
      });
  after_ =
      parameters_->add_post_set_parameters_callback([this](const std::vector<Parameter> &changes) {
        values_ = changed(values_, changes);
        accepted_.put(values_);
      });
}

// Removing a callback waits until it has returned.
ParameterGuard::~ParameterGuard() {
  parameters_->remove_on_set_parameters_callback(before_.get());
  parameters_->remove_post_set_parameters_callback(after_.get());
}

std::string ParameterGuard::refusal(const std::vector<Parameter> &changes) {
  std::string asked;
  for (const Parameter &change : changes) {
    if (declarations().count(change.get_name()))
      return change.get_name() + " cannot change while the controller is configured";
    asked += (asked.empty() ? "" : ", ") + change.get_name() + " = " + change.value_to_string();
  }
  try {
    const char *why = judge_.set_live(changed(values_, changes));
    return why ? "with " + asked + ", " + why : "";
  } catch (const std::invalid_argument &error) {
    return error.what();
  }
}

}  // namespace safety_controller
