"""The compiled leaf solver: a primal-dual interior point method."""
