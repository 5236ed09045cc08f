"""Brings a user's case in: prepares a copy, accounts for all that it holds, and translates it."""
