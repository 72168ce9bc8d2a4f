"""The status page, the HTTP API, metrics and the mDNS announcement."""
