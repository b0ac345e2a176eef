# A dispatch, as the robot that is to go gets it.

uint32 id
Task task
