"""One module for each paper: its published figures, and ours."""
