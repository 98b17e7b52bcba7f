"""The link's protocol on byte streams: the request parser and the reply encoder."""
