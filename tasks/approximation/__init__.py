"""Functions between their points, and expectations over noise."""
