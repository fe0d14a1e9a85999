"""Finding where a set lies, and the states that show its flaws."""
