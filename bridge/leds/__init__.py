"""Describes LED chips, and turns channel levels into their colours."""
