# The outcome of a WorkGoal.

uint32 number
bool finding_known           # false if the work failed
Finding finding
string reason                # why it failed
