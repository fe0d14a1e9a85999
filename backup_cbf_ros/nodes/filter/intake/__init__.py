"""From messages to the state and the desired command that the node believes."""
