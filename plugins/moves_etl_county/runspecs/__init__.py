"""RunSpecs for county databases, and scripts that run them in MOVES.

- `writer` is the plugin. `runs` names each run's databases, and `times` finds the months and days that it has data for.
- `presets` and `template` each make the document that `document` fills in for a county.
- `pollutants` has MOVES's prerequisites, and `releases` what differs by its version.
- `scripts` writes `run.bat` and `run.sh`.
"""
