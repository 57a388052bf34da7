"""Which of several fits is best: rankings, tests of restrictions, and the evidence."""
