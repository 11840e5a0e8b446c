"""Results, laid out for people: as a summary in plain text, as charts, and as one HTML page.

Nothing here names a model. What a model adds to its report comes from `ModelSpec.presentation`.
"""
