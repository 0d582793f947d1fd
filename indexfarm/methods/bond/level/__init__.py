"""From the members' daily values to an index's levels."""
