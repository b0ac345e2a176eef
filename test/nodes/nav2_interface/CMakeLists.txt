cmake_minimum_required(VERSION 3.21)
project(nav2_msgs)

find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)

rosidl_generate_interfaces(nav2_msgs action/NavigateToPose.action action/Docking.action
  msg/CostmapFilterInfo.msg msg/DockStatus.msg srv/ClearEntireCostmap.srv DEPENDENCIES geometry_msgs)
include(../../../resource/drop_missing_includes.cmake)
ament_package()
