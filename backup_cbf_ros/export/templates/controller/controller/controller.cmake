# The ros2_control plugin around the filter. CMakeLists.txt includes this last.
enable_language(CXX)

find_package(ament_cmake REQUIRED)
find_package(controller_interface REQUIRED)
find_package(diagnostic_msgs REQUIRED)
find_package(hardware_interface REQUIRED)
find_package(pluginlib REQUIRED)
find_package(rcl_interfaces REQUIRED)
find_package(rclcpp REQUIRED)
find_package(rclcpp_lifecycle REQUIRED)
find_package(realtime_tools REQUIRED)
find_package(std_msgs REQUIRED)

add_library(safety_controller SHARED
  controller/src/commander.cpp
  controller/src/controller.cpp
  controller/src/health.cpp
  controller/src/parameters.cpp
  controller/src/reporter.cpp
)
target_compile_features(safety_controller PRIVATE cxx_std_17)
target_link_libraries(safety_controller PRIVATE
  {{ name }}
  controller_interface::controller_interface
  hardware_interface::hardware_interface
  pluginlib::pluginlib
  rclcpp::rclcpp
  rclcpp_lifecycle::rclcpp_lifecycle
  realtime_tools::realtime_tools
  ${diagnostic_msgs_TARGETS}
  ${rcl_interfaces_TARGETS}
  ${std_msgs_TARGETS}
)

pluginlib_export_plugin_description_file(controller_interface controller/plugin.xml)
install(TARGETS safety_controller LIBRARY DESTINATION lib)
install(DIRECTORY config DESTINATION share/safety_controller)
ament_package()
