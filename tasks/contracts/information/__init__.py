"""What hidden information costs, and whether the lies that a model left out would pay."""
