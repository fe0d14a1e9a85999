// The chainable controller. It is wiring: `tick` shows one update.
#include <chrono>
#include <controller_interface/chainable_controller_interface.hpp>
#include <optional>
#include <pluginlib/class_list_macros.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>
#include <thread>

#include "parameters.hpp"
#include "references.hpp"
#include "reporter.hpp"

namespace safety_controller {

using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;
using controller_interface::return_type;
using std_msgs::msg::Float64MultiArray;
using Lifecycle = rclcpp_lifecycle::State;
using Steady = std::chrono::steady_clock;

class SafetyFilter : public controller_interface::ChainableControllerInterface {
 public:
  InterfaceConfiguration command_interface_configuration() const override {
    return {controller_interface::interface_configuration_type::INDIVIDUAL,
            settings_.command_interfaces};
  }

  InterfaceConfiguration state_interface_configuration() const override {
    return {controller_interface::interface_configuration_type::INDIVIDUAL,
            settings_.state_interfaces};
  }

  CallbackReturn on_init() override {
    declare_parameters(*get_node());
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_configure(const Lifecycle &) override {
    try {
      require_exported_timing();
      settings_ = read_settings(*get_node());
      const LiveValues live = read_live(*get_node());
      commander_ = std::make_unique<Commander>(settings_, live);
      guard_ = std::make_unique<ParameterGuard>(*get_node(), settings_, live);
      reporter_ = std::make_unique<Reporter>(*get_node(), settings_.margin_rate);
      subscribe();
    } catch (const std::exception &error) {
      RCLCPP_ERROR(get_node()->get_logger(), "Cannot configure: %s.", error.what());
      release();
      return CallbackReturn::FAILURE;
    }
    RCLCPP_INFO(get_node()->get_logger(), "Filter for %s (%.12s) at %g Hz.", SAFETY_MODEL,
                SAFETY_MODEL_HASH, SAFETY_RATE);
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_activate(const Lifecycle &) override {
    if (!are_in_order(state_interfaces_, settings_.state_interfaces) ||
        !are_in_order(command_interfaces_, settings_.command_interfaces)) {
      RCLCPP_ERROR(get_node()->get_logger(), "The interfaces are not those that were asked for.");
      return CallbackReturn::FAILURE;
    }
    from_topic_->take();  // what came before now is not fresh
    references_.clear(reference_interfaces_.data(), commander_->last().command);

    // The manager deactivates and activates this controller whenever one in front of it starts or
    // stops. That must not drop the machine, so the stop is taken back.
    const double pause = std::chrono::duration<double>(Steady::now() - stopped_at_).count();
    const bool is_restart = updated_at_ && pause < restart_time_;
    const Tick last = commander_->last();
    is_resuming_ = is_restart && (pause < SAFETY_PERIOD || last.mode != Mode::FILTERING);
    if (is_resuming_) {
      write(last.command);
    } else {
      // The hardware may be written to before the first update, and must get a checked command.
      updated_at_.reset();
      commander_->start(is_restart ? last.command : read<Command>(command_interfaces_));
      tick(is_restart ? pause : 0);
    }
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_deactivate(const Lifecycle &) override {
    stop();
    stopped_at_ = Steady::now();
    // A switch in the thread of the updates holds up the hardware too, which never sees the stop.
    restart_time_ = std::this_thread::get_id() == updated_by_ ? LONGEST_SWITCH : SAFETY_PERIOD;
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_cleanup(const Lifecycle &) override {
    release();
    return CallbackReturn::SUCCESS;
  }

  // This can come while another thread updates, so it frees nothing.
  CallbackReturn on_shutdown(const Lifecycle &) override {
    stop();
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_error(const Lifecycle &) override {
    stop();
    release();
    return CallbackReturn::SUCCESS;
  }

 protected:
  std::vector<hardware_interface::CommandInterface> on_export_reference_interfaces() override {
    reference_interfaces_.assign(settings_.stop_command.begin(), settings_.stop_command.end());
    std::vector<hardware_interface::CommandInterface> exported;
    for (int i = 0; i < SAFETY_INPUTS; ++i) {
      const std::string name = get_node()->get_name() + ("/" + settings_.command_interfaces[i]);
      const std::size_t slash = name.rfind('/');
      exported.emplace_back(name.substr(0, slash), name.substr(slash + 1),
                            &reference_interfaces_[i]);
    }
    return exported;
  }

  // The manager calls this only while no controller is in front.
  return_type update_reference_from_subscribers(const rclcpp::Time &,
                                                const rclcpp::Duration &period) override {
    // After a long stall there is no telling how old a message is.
    const bool is_fresh = period.seconds() <= std::max(settings_.command_timeout, TIMING_BOUND);
    if (const Command *message = from_topic_->take(); message && is_fresh)
      std::copy(message->begin(), message->end(), reference_interfaces_.begin());
    return return_type::OK;
  }

  return_type update_and_write_commands(const rclcpp::Time &time,
                                        const rclcpp::Duration &period) override {
    // After a restart, `period` leaves out the updates that the manager skipped.
    const double elapsed = (is_resuming_ ? time - *updated_at_ : period).seconds();
    is_resuming_ = false;
    updated_at_ = time;
    updated_by_ = std::this_thread::get_id();
    tick(elapsed);
    // An error would deactivate the whole chain, and then nothing could catch the machine again.
    return return_type::OK;
  }

 private:
  // Seconds that activating the other controllers of one switch may take.
  static constexpr double LONGEST_SWITCH = std::max<double>(0.1, SAFETY_PERIOD);

  void tick(double elapsed) {
    if (const LiveValues *values = guard_->take()) commander_->set_live(*values);
    double *written = reference_interfaces_.data();
    const Command *desired = references_.take(written, elapsed, settings_.command_timeout);
    const Tick &decided = commander_->decide(elapsed, read<State>(state_interfaces_), desired);
    const bool is_written = write(decided.command);
    references_.mark(written, decided.command);
    reporter_->add(decided, is_written, commander_->filter());
  }

  void require_exported_timing() const {
    if (get_update_rate() != SAFETY_RATE)
      throw std::invalid_argument(
          "the update rate is " + std::to_string(get_update_rate()) +
          " Hz, but the filter was exported for " + std::to_string(std::lround(SAFETY_RATE)) +
          " Hz. Set this controller's update_rate to that, and the manager's to a multiple of it, "
          "or export again with another --rate");
    if (is_async())
      throw std::invalid_argument("is_async must be false: it would delay commands unforeseeably");
  }

  void subscribe() {
    from_topic_ = std::make_shared<Newest<Command>>();
    const auto receive = [newest = from_topic_, logger = get_node()->get_logger(),
                          clock = std::make_shared<rclcpp::Clock>(RCL_STEADY_TIME)](
                             const Float64MultiArray &message) {
      Command command;
      command.fill(NOT_A_NUMBER);  // a malformed message withdraws the one before
      if (message.data.size() == command.size() && all_finite(message.data))
        std::copy(message.data.begin(), message.data.end(), command.begin());
      else
        RCLCPP_WARN_THROTTLE(logger, *clock, 60000, "No desired command: a message on ~/commands "
                             "must hold %d finite number(s).", SAFETY_INPUTS);
      newest->put(command);
    };
    // Best effort matches any publisher.
    subscription_ = get_node()->create_subscription<Float64MultiArray>(
        "~/commands", rclcpp::QoS(1).best_effort(), receive);
  }

  void release() {
    subscription_.reset();
    reporter_.reset();
    guard_.reset();
    commander_.reset();
    updated_at_.reset();
  }

  template <class Interfaces>
  static bool are_in_order(const Interfaces &loaned, const std::vector<std::string> &names) {
    return std::equal(loaned.begin(), loaned.end(), names.begin(), names.end(),
                      [](const auto &one, const auto &name) { return one.get_name() == name; });
  }

  // An interface that is busy reads as NaN.
  template <class Values, class Interfaces>
  static Values read(const Interfaces &loaned) {
    Values values;
    for (std::size_t i = 0; i < values.size(); ++i)
      values[i] = loaned[i].get_optional().value_or(NOT_A_NUMBER);
    return values;
  }

  // To as many interfaces as are on loan, which is none unless the controller is active.
  bool write(const Command &command) {
    bool is_written = true;
    for (std::size_t i = 0; i < command_interfaces_.size(); ++i)
      is_written &= command_interfaces_[i].set_value(command[i]);
    return is_written;
  }

  void stop() {
    if (!write(settings_.stop_command))
      RCLCPP_ERROR(get_node()->get_logger(), "stop_command could not be written.");
  }

  Settings settings_;
  References references_;
  std::unique_ptr<Commander> commander_;
  std::unique_ptr<ParameterGuard> guard_;
  std::unique_ptr<Reporter> reporter_;
  std::shared_ptr<Newest<Command>> from_topic_;
  rclcpp::Subscription<Float64MultiArray>::SharedPtr subscription_;
  std::optional<rclcpp::Time> updated_at_;
  std::thread::id updated_by_;
  Steady::time_point stopped_at_;
  double restart_time_ = 0;  // an activation this soon after that is part of the same switch
  bool is_resuming_ = false;
};

}  // namespace safety_controller

PLUGINLIB_EXPORT_CLASS(safety_controller::SafetyFilter,
                       controller_interface::ChainableControllerInterface)
