"""CSADM's global ratio."""
