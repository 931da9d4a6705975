"""What the protocols with devices share: a link that keeps the books, over a `Connection`."""
