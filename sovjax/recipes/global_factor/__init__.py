"""All of a panel's countries together, with one factor that moves them all."""
