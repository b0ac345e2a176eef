"""The link between a robot and the station: reports and answers at once, and files behind them."""
