"""A user's checks of one study's clusters."""
