"""What a planner does to an inventory's totals: other years, typical days, credits, and the tests of conformity."""
