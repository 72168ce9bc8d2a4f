"""Home Assistant, by MQTT discovery. Only `component` and `password` load without `mqtt:`."""
