// The margin topics, the log and diagnostics. An update only leaves numbers for other threads.
#pragma once

#include <diagnostic_msgs/msg/diagnostic_array.hpp>
#include <rclcpp_lifecycle/lifecycle_node.hpp>
#include <realtime_tools/realtime_publisher.hpp>
#include <std_msgs/msg/float64.hpp>

#include "handover.hpp"
#include "health.hpp"

namespace safety_controller {

class Reporter {
 public:
  Reporter(rclcpp_lifecycle::LifecycleNode &node, double margin_rate);

  // In the real-time thread, once the command is written.
  void add(const Tick &tick, bool is_written, safety_filter *filter);

 private:
  // Room for some seconds of updates, in case the executor is kept busy.
  using Notes = Queue<Note, 4096>;
  class Reader;

  struct Topic {
    std::string name;
    std::unique_ptr<realtime_tools::RealtimePublisher<std_msgs::msg::Float64>> publisher;
    double least = FOREVER;
  };

  const char *add_margins(safety_filter *filter);
  void publish_margins(double elapsed);

  const double margin_rate_;
  std::vector<Topic> topics_;
  std::array<std::size_t, SAFETY_LIMITS + 1> topic_of_{};  // the last is the safe set's
  double messages_due_ = 0, since_limiting_ = FOREVER;
  std::shared_ptr<Notes> notes_ = std::make_shared<Notes>();
  rclcpp::TimerBase::SharedPtr timer_;
};

}  // namespace safety_controller
