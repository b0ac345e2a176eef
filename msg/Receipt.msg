# The station holds this parcel.

string robot
Parcel parcel
float64 sending_s            # under way while there was a link; 0 if not known
