"""The operations that the interpreter has itself. It calls the others by address."""

COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESS, KEEP = range(8)
EXP, EXPM1, LOG, LOG1P, SQRT, TANH, SIN, COS = range(8, 16)
MATMUL, CALL = 16, 17

FORWARD, PREPARE, BACKWARD = range(3)
"""What a called operation is to do. `PREPARE` is a pass forward that one backward will follow."""

FIELDS = 5
"""That describe an array to it: its address, that of its gradient, and three lengths."""
