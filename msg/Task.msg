# A stop, with what the robot needs to time its dwell there.

Stop stop
float64 growth_rate
float64 service_rate
float64 backlog              # as the station knows it
