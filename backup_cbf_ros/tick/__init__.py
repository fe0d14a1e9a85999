"""What runs in every tick. Nothing here builds an expression."""
