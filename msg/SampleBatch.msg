# Acknowledged samples that the mapper has not stored yet.

uint32 epoch                 # changes when the station starts without saved state
uint64 first                 # the index of the first sample within the epoch
RssiSample[] samples
