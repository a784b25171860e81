"""From the database to routes: shortest paths, alternates, plans and their ordered installation."""
