# The first parcels that wait on a robot, in the order in which to send them.

Parcel[] parcels
