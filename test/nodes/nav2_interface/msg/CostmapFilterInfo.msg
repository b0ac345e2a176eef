# The fields that we use of Nav2's message.
uint8 type
string filter_mask_topic
float32 base
float32 multiplier
