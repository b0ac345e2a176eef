"""The Gazebo Harmonic world of a scenario, and its bridge to ROS."""
