"""A smooth default curve for each date, fitted to its bond prices."""
