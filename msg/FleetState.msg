# The fleet as the station knows it.

RobotState[] robots
