"""Every decision about a run, made once and before anything is compiled."""
