"""Text and matrices, read as people save them."""
