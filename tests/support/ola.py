"""Debian's olad, with only the plugins asked for. Run it in a private network namespace."""

_PLUGINS = """artnet dummy e131 espnet ftdidmx gpio karate kinet milinst opendmx
openpixelcontrol osc pathport renard sandnet shownet spi spidmx stageprofi
uartdmx usbdmx usbserial nanoleaf"""


def olad_command(folder, address, plugins, extra=""):
    """`extra` goes into each enabled plugin's settings."""
    settings = folder / "ola"
    settings.mkdir()
    for plugin in _PLUGINS.split():
        enabled = f"enabled = true\nip = {address}\n{extra}"
        (settings / f"ola-{plugin}.conf").write_text(
            enabled if plugin in plugins else "enabled = false\n"
        )
    # olad refuses to be root, and in a user namespace with no mapping it is nobody.
    options = ["--no-register-with-dns-sd", "--config-dir", str(settings)]
    return ["unshare", "--user", "olad", *options]
