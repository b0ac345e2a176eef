"""Thin rclpy shells and message conversion: the only place that imports ROS."""
