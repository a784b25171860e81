"""The lab: runs routers on Mininet or in virtual time, and judges them from outside."""
