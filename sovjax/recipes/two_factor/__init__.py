"""Hui, Lo & Chau's model, fitted period by period."""
