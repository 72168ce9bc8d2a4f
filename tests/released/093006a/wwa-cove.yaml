# White cove lighting, run from a console as a few tunable-white fixtures.
version: 1
name: cove
master: {universe: 1, channel: 512}
chains:
  - name: cove
    chip: skc6812-wwa
    output: {driver: spi, device: /dev/spidev0.0}   # GPIO 10
    order: CAW                  # confirm it with `pixelbridge test --pattern slots`
    input: cct                  # level, then temperature
    cct_range: [2200, 6500]
    cct_mode: constant          # the same brightness at every temperature
    gamma: 2.2
    dither: true                # smooths slow, dim fades
    max_current_ma: 4000
    on_start: {kelvin: 2700, level: 60%}   # after a power cut, until the console is heard
    on_loss: {action: fade, timeout: 10, fade_time: 5, colour: {kelvin: 2200, level: 20%}}   # a night light
    segments:
      - {name: north, pixels: 90, group: 90, universe: 1}    # one fixture: channels 1-2
      - {name: east, pixels: 60, group: 10, skip: 2}         # six fixtures: channels 3-14
      - {name: south, pixels: 90, group: 90, reverse: true}  # channels 15-16
