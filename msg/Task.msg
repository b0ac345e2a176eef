# A stop, with what the robot needs to time its dwell there.

Stop stop
float64 growth_rate
float64 service_rate
float64 backlog              # as the station knows it
float64 visit_s
float64 leg_s                # planned time from the end of the dwell before
float64 age_s                # since the last arrival that the station knows of
float64 max_revisit_s        # 0: no limit
string[] actions
float64 max_delay_s          # 0: no limit
