"""What only the two environments use: settings, step kernels, observation memory, rendering."""
