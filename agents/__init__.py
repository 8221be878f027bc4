"""One area: its subproblem, its ties, penalty rules and stopping."""
