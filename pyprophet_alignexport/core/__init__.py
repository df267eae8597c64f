"""What every other part stands on: the engine, resources, options, errors and small helpers."""
