"""The schedules in which columns are visited, and the running of chains."""
