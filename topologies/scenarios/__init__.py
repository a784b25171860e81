"""Example scenarios, all for the bundled `abilene`."""
