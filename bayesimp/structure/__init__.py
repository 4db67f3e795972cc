"""What the table shows: identifiers, skip patterns, constraints and relations."""
