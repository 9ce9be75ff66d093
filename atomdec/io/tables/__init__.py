"""Recordings saved as text: lines, cells, columns, the clock, and the apps that write them."""
