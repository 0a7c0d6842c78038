"""The same model without lies, where one welfare weight is the whole state."""
