"""The service behind `dmchain serve`: the device's thread, the HTTP API, the page and the API's client."""
