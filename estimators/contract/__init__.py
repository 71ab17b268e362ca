"""What a method is: how it is registered and called, and what it returns."""
