"""The built-in plugins of tsdsl. They use its public API and entry points like any others."""
