"""From what a user states to the controls of a flow and the laws of its scalars."""
