"""Getting outputs for points: callables, executables, executors and the journal."""
