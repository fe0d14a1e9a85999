// The controller's ROS parameters: reading them, and judging changes while it is configured.
#pragma once

#include <rclcpp_lifecycle/lifecycle_node.hpp>

#include "commander.hpp"
#include "handover.hpp"

namespace safety_controller {

void declare_parameters(rclcpp_lifecycle::LifecycleNode &node);

// These throw std::invalid_argument, which says what came and what was expected.
Settings read_settings(rclcpp_lifecycle::LifecycleNode &node);
LiveValues read_live(rclcpp_lifecycle::LifecycleNode &node);

// While this exists, only `live.NAME` can change, and only to values that the filter takes.
class ParameterGuard {
 public:
  ParameterGuard(rclcpp_lifecycle::LifecycleNode &node, const Settings &settings,
                 const LiveValues &live);
  ~ParameterGuard();

  // In the real-time thread. Null if nothing has changed since the last call.
  const LiveValues *take() { return accepted_.take(); }

 private:
  std::string refusal(const std::vector<rclcpp::Parameter> &changes);

  const rclcpp::node_interfaces::NodeParametersInterface::SharedPtr parameters_;
  Commander judge_;  // a second filter, because the one that runs belongs to the real-time thread
  LiveValues values_;
  Newest<LiveValues> accepted_;
  rclcpp::node_interfaces::OnSetParametersCallbackHandle::SharedPtr before_;
  rclcpp::node_interfaces::PostSetParametersCallbackHandle::SharedPtr after_;
};

}  // namespace safety_controller
