"""Each command's options. They import what they need only when they run, so that `--help` is quick."""
