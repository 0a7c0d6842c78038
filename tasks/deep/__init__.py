"""Neural networks. Training needs PyTorch, from the extra `deep`; predicting needs only NumPy."""
