"""What a paper reports of a contract: wedges, costs and welfare."""
