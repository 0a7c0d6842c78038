"""The compiled leaf solver: a primal-dual interior point method, one block for each report."""
