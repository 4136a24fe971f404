"""Other people's optimal control packages, dressed as solvers."""
