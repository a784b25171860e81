"""The process that owns a running lab, from inside its namespaces."""
