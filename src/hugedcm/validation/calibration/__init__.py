"""False alarms and power of the verdict, on simulated cohorts."""
