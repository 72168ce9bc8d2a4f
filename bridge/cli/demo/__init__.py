"""The bundled demonstration: a console that sends real packets, and a view of the pixels."""
