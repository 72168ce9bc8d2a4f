"""Small xLights show folders, written for the tests."""

from xml.etree.ElementTree import Element, ElementTree

# The sample show's ports: pixels, first channel, wire order and brightness. Its controller is under
# xLights' full control, which makes a port with no colour order RGB.
HOUSE = {
    1: (291, 1, "GRB", 1),
    2: (150, 874, "RGB", 0.5),
    3: (300, 1324, "GRB", 1),
    4: (300, 2224, "GRB", 1),
    5: (256, 3124, "GRB", 0.5),
    8: (740, 3892, "GRB", 1),
    9: (142, 6112, "RGB", 1),
    12: (100, 6538, "BRG", 1),
    13: (120, 6838, "RGB", 1),
    14: (800, 7198, "RGB", 1),
    16: (200, 9598, "RGB", 0.4),
}


def house_wire(channels, port):
    pixels, first, order, brightness = HOUSE[port]
    starts = range(first - 1, first - 1 + 3 * pixels, 3)
    return [channels[at + "RGB".index(colour)] * brightness for at in starts for colour in order]


def node(tag, *children, **attributes):
    element = Element(
        tag, {key: str(value) for key, value in attributes.items() if value is not None}
    )
    element.extend(children)
    return element


def network(universe=1, size=510, kind="E131", address="192.0.2.1", **more):
    return node(
        "network", NetworkType=kind, ComPort=address, BaudRate=universe, MaxChannels=size, **more
    )


def controller(name, *networks, **more):
    return node("Controller", *networks, Name=name, **more)


def model(name="m", start=1, port=1, nodes=10, wiring=None, **attributes):
    connection = node(
        "ControllerConnection", **{"Port": port, "Protocol": "ws2811", **(wiring or {})}
    )
    usual = {"DisplayAs": "Single Line", "StringType": "RGB Nodes", "parm1": 1, "parm2": nodes}
    return node("model", connection, name=name, StartChannel=start, **(usual | attributes))


def write_show(folder, models, networks=None):
    networks = networks or [controller("pi", *(network(universe) for universe in range(1, 11)))]
    ElementTree(node("Networks", *networks)).write(folder / "xlights_networks.xml")
    ElementTree(node("xrgb", node("models", *models))).write(folder / "xlights_rgbeffects.xml")
    return folder
