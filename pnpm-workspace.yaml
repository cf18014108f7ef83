packages:
  - packages/*
# A package may import only what it declares (biome.json), and these declarations may not form a circle.
disallowWorkspaceCycles: true
