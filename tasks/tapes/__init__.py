"""A model's formulas as instructions. They are data, so a new model needs no compile."""
