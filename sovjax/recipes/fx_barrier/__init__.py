"""Rocha & Garcia's model, fitted week by week."""
