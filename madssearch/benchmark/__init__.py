"""Running many solvers on many problems."""
