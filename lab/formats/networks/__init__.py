"""One reader for each format of network. All of them fill a draft."""
