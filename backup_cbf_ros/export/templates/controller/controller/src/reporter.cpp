#include "reporter.hpp"

#include <chrono>
#include <rclcpp/create_publisher.hpp>
#include <rclcpp/logging.hpp>

namespace safety_controller {
namespace {

using diagnostic_msgs::msg::DiagnosticArray;
using std_msgs::msg::Float64;

// Naming the limits that changed a command can take as long as a few steps, so it is done seldom.
constexpr double LIMITING_PERIOD = 0.05;
// A margin above this is negative by rounding alone.
constexpr double BROKEN = -1e-6;
constexpr std::chrono::milliseconds READING_PERIOD{50};
constexpr double DIAGNOSTICS_PERIOD = 1;

double steady_seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

}  // namespace

// Runs in the executor's thread. The timer owns it, so it outlasts a cleanup during a call.
class Reporter::Reader {
 public:
  Reader(rclcpp_lifecycle::LifecycleNode &node, std::shared_ptr<Notes> notes)
      : name_(node.get_name()),
        clock_(node.get_clock()),
        // Not a lifecycle publisher, which would be silent while the controller is not active.
        publisher_(rclcpp::create_publisher<DiagnosticArray>(node, "/diagnostics", 1)),
        notes_(std::move(notes)),
        health_([logger = node.get_logger()](Level level, const std::string &said) {
          RCLCPP_ERROR_EXPRESSION(logger, level == Level::ERROR, "%s", said.c_str());
          RCLCPP_WARN_EXPRESSION(logger, level != Level::ERROR, "%s", said.c_str());
        }) {}

  void read() {
    const double now = steady_seconds();
    for (Note note; notes_->take(note);) health_.add(note, now);
    if (const std::size_t lost = notes_->take_lost()) {
      const auto said = std::to_string(lost) + " updates went unreported: the executor was busy";
      health_.add_fault(Level::WARN, "lost", said, now);
    }
    if (now - published_ < DIAGNOSTICS_PERIOD) return;
    published_ = now;
    publish(health_.take());
  }

 private:
  void publish(const Summary &summary) {
    DiagnosticArray message;
    message.header.stamp = clock_->now();
    auto &status = message.status.emplace_back();
    status.name = name_ + ": command";
    status.hardware_id = SAFETY_MODEL;
    status.level = static_cast<unsigned char>(summary.level);
    status.message = summary.message;
    for (const auto &[key, value] : summary.values)
      status.values.emplace_back().set__key(key).set__value(value);
    publisher_->publish(message);
  }

  const std::string name_;
  const rclcpp::Clock::SharedPtr clock_;
  const rclcpp::Publisher<DiagnosticArray>::SharedPtr publisher_;
  const std::shared_ptr<Notes> notes_;
  Health health_;
  double published_ = steady_seconds();
};

Reporter::Reporter(rclcpp_lifecycle::LifecycleNode &node, double margin_rate)
    : margin_rate_(margin_rate) {
  for (int j = 0; j <= SAFETY_LIMITS; ++j) {
    const std::string name = j < SAFETY_LIMITS ? safety_limit_topic(j) : "safe_set";
    std::size_t &place = topic_of_[j];
    while (place < topics_.size() && topics_[place].name != name) ++place;
    if (place < topics_.size()) continue;
    Topic &topic = topics_.emplace_back();
    topic.name = name;
    if (margin_rate > 0)
      topic.publisher = std::make_unique<realtime_tools::RealtimePublisher<Float64>>(
          rclcpp::create_publisher<Float64>(node, "~/margins/" + name, 10));
  }
  const auto reader = std::make_shared<Reader>(node, notes_);
  timer_ = node.create_wall_timer(READING_PERIOD, [reader] { reader->read(); });
}

void Reporter::add(const Tick &tick, bool is_written, safety_filter *filter) {
  Note note;
  note.tick = tick;
  note.is_written = is_written;
  since_limiting_ += tick.hold;
  if (tick.mode == Mode::FILTERING) {
    note.reason = safety_reason(filter);
    note.broken = add_margins(filter);
    note.excess_count = safety_excesses(filter, note.excesses, Note::MOST_NAMED);
    if (tick.status != SAFETY_PASSED && since_limiting_ >= LIMITING_PERIOD) {
      note.limiting_count = safety_limiting(filter, note.limiting, Note::MOST_NAMED);
      since_limiting_ = 0;
    }
  }
  notes_->put(note);
  publish_margins(tick.hold);
}

// Returns the name of the limit that is broken furthest, or null.
const char *Reporter::add_margins(safety_filter *filter) {
  double margins[SAFETY_LIMITS + 1], worst = BROKEN;
  safety_margins(filter, margins);
  margins[SAFETY_LIMITS] = safety_level(filter);
  const char *broken = nullptr;
  for (int j = 0; j <= SAFETY_LIMITS; ++j) {
    double &least = topics_[topic_of_[j]].least;
    if (margins[j] < least || std::isnan(margins[j])) least = margins[j];
    if (j < SAFETY_LIMITS && margins[j] < worst) {
      worst = margins[j];
      broken = safety_limit_name(j);
    }
  }
  return broken;
}

void Reporter::publish_margins(double elapsed) {
  messages_due_ += elapsed * margin_rate_;
  if (messages_due_ < 1) return;
  messages_due_ -= std::floor(messages_due_);
  for (Topic &topic : topics_) {
    Float64 message;
    message.data = topic.least;
    // A publisher that is still busy loses nothing: the value stays for the next message.
    if (topic.least != FOREVER && topic.publisher->try_publish(message)) topic.least = FOREVER;
  }
}

}  // namespace safety_controller
