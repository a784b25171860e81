"""The judge of a lab that stays: a process that checks the safety rules and keeps the books, as a run does."""
