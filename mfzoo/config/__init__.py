"""From YAML files and flags to objects. Importing these modules does not wait for torch."""
