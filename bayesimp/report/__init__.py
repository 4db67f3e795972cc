"""Pictures of a run, and the page for a reviewer."""
