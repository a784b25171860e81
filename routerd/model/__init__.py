"""What every layer of the router shares: its configuration, events, actions, units and limits."""
