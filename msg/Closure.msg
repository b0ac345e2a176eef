# An area that robots keep out of.

string name
geometry_msgs/Point[] polygon
string[] during              # as in the scenario; none for always
