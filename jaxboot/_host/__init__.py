"""What only a host can do: check inputs, convert, warn, save, print and plot."""
