"""What a network could save by letting links sleep, worked out offline from its traffic or its link loads."""
