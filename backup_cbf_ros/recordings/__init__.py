"""What a real machine did: reading its recordings, fitting a model to them, and replaying them."""
