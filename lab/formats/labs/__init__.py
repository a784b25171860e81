"""The topology files of containerlab and netlab."""
