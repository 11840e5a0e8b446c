"""The models: parameters as pytrees, prices as pure functions."""
