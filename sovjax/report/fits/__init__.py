"""A fit's charts of one country. Each draws what the tables hold, or nothing."""
