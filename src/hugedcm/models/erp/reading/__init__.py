"""From files of evoked responses and lead fields to recordings."""
