"""Transports, the wire format, accounting and link models. The only user of mpi4py."""
