"""Tables: reading them as data, hiding a group in their codes, and auditing those."""
