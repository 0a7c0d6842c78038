"""The GPs that learn the value function from the slopes of solved leaves."""
