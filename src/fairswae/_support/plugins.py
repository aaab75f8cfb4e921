"""What higher layers offer to lower ones, which may not import them. The package's root fills this in."""

#: For rows with so many axes, the import path of a function: (their shape, their columns or None) → (their domain,
#: their columns). It is imported only when a model meets such rows.
DEFAULT_DOMAINS: dict[int, str] = {}
