"""The one form of all contracts: nodes, blocks and rows."""
