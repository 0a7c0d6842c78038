"""The numerics of finite programs."""
