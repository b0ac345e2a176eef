# The ROS route of docs/install.md, as an image.
#   docker build -t dyncov_ros --build-arg ROS_DISTRO=jazzy .
#   docker run --rm -it dyncov_ros ros2 launch dyncov_ros simulation.launch.py scenario:=paper
ARG ROS_DISTRO=jazzy
FROM ros:${ROS_DISTRO}-ros-base
SHELL ["/bin/bash", "-c"]
WORKDIR /workspace

# The dependencies come first, so that a change to the source does not install them again.
COPY package.xml requirements-ros.txt src/dyncov_ros/
RUN export DEBIAN_FRONTEND=noninteractive \
    && apt-get update \
    && apt-get install -y --no-install-recommends iw \
    && rosdep update --rosdistro "$ROS_DISTRO" \
    && rosdep install --from-paths src/dyncov_ros --ignore-src -y \
    && PIP_BREAK_SYSTEM_PACKAGES=1 pip install --user -r src/dyncov_ros/requirements-ros.txt \
    && rm -rf /var/lib/apt/lists/* ~/.cache/pip

# The build compiles the planner, for whatever processor the image may run on.
ENV NUMBA_CPU_NAME=generic
COPY . src/dyncov_ros
RUN source "/opt/ros/$ROS_DISTRO/setup.bash" \
    && colcon build \
    && source install/setup.bash \
    && dyncov doctor

ENTRYPOINT ["/bin/bash", "-c", "source /workspace/install/setup.bash && exec \"$@\"", "--"]
CMD ["bash"]
