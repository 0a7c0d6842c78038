"""What the user sees: progress, the dashboard, tables, figures and the report."""
