"""``auto``: supply lines for one balance in one period, and penalty matrices for the rest."""
