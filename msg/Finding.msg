# What one action gave: any of a reading, a line of text and a file.

string action
bool value_known
float64 value
string text
bool parcel_known
Parcel parcel
