# When a robot may use a dock, on the station's clock.

string dock                  # empty: it is to use none before until_s, unless it runs low
float64 from_s               # 0: as soon as it likes
float64 until_s              # 0: there is no booking; infinite: for as long as it likes
