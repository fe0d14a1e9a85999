<?xml version="1.0"?>
<package format="3">
  <name>safety_controller</name>
  <version>0.1.0</version>
  <description>A chainable controller that keeps one machine inside its limits. Written by backup_cbf_ros.</description>
  <maintainer email="you@example.com">Whoever exported it</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>

  <depend>controller_interface</depend>
  <depend>diagnostic_msgs</depend>
  <depend>hardware_interface</depend>
  <depend>pluginlib</depend>
  <depend>rcl_interfaces</depend>
  <depend>rclcpp</depend>
  <depend>rclcpp_lifecycle</depend>
  <depend>realtime_tools</depend>
  <depend>std_msgs</depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
