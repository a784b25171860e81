"""`apply`: what differs between a running lab and an edited one, and how to get there with no loss."""
