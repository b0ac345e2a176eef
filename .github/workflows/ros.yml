# Takes the ROS route of docs/install.md.
name: ROS 2

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  colcon:
    strategy:
      fail-fast: false
      matrix:
        distro: [jazzy, kilted]
    runs-on: ubuntu-24.04
    container: ros:${{ matrix.distro }}-ros-base
    timeout-minutes: 60
    env:
      ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/dyncov_ros
      - name: Install the dependencies
        run: |
          apt-get update
          apt-get install -y python3-venv
          rosdep update --rosdistro "$ROS_DISTRO"
          rosdep install --from-paths src/dyncov_ros --ignore-src -y
          python3 -m venv --system-site-packages .venv
          .venv/bin/pip install -r src/dyncov_ros/requirements-ros.txt
      - name: Build
        run: |
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          source .venv/bin/activate
          python -m colcon build
      - name: Test
        run: |
          source .venv/bin/activate
          source install/setup.bash
          python -m colcon test --event-handlers console_direct+
          python -m colcon test-result --verbose
