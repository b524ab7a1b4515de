"""What only the two environments use: their task, step kernels, memory and rendering."""
