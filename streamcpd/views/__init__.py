"""What people look at. A view remembers nothing of its own about what is wrong."""
