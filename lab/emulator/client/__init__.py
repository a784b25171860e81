"""Starting, driving and ending a lab, from outside."""
