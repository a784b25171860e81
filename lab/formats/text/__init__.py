"""From bytes to text, and from text to trees, numbers and names."""
