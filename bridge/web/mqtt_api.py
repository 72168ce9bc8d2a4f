"""The routes for the connection to Home Assistant's MQTT broker."""

from ..service import mqtt_commands as commands
from .inputs import IgnoredBody, JsonBody
from .route import Route

MQTT_ROUTES: list[Route] = [
    Route("GET", "/api/mqtt", commands.GetBroker),
    Route("PUT", "/api/mqtt/password", commands.SetBrokerPassword, (JsonBody(),)),
    Route("DELETE", "/api/mqtt/password", commands.ForgetBrokerPassword, (IgnoredBody(),)),
]
