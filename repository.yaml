# Lets Home Assistant add this repository to its store. The one app in it is config.yaml.
name: csiloc
