"""Files of bond quotes: reading them, their cash flows, and the quotes that are plainly wrong."""
