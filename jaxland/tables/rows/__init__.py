"""Which rows are one sale or one parcel, and which are no ordinary sale."""
