name: kept
inputs:
  bind: 127.0.0.1
  sacn: {port: 0}
  artnet: {port: 0}
  ddp: {port: 0}
web: {bind: 127.0.0.1, port: 0}
master: {universe: 3, channel: 512}
chains:
  - name: porch
    chip: sk6812-rgbw
    output: {driver: virtual, record: wire.jsonl}
    segments:
      - {pixels: 3, universe: 1, input: rgb, gamma: 1.8}
      - {pixels: 2, universe: 3, channel: 11, input: rgbw, reverse: true}
