"""Levels with more runs than an exact GP can hold."""
