"""The optimal control problem: scenarios, the coordinator, trajectories and solutions."""
