# Examples for a site "flat" with a person "Robin", a router "hall", and the zones "kitchen" and "study".
# The entities appear by themselves once the hub's settings have `home_assistant = true` under [mqtt].
# While the hub is down or has lost its routers they are unavailable, and none of these acts.

- alias: Light the kitchen when somebody comes in
  triggers:
    - trigger: state
      entity_id: binary_sensor.flat_kitchen_occupancy
      from: "off"  # A restart of the hub or of Home Assistant is no arrival.
      to: "on"
  actions:
    - action: light.turn_on
      target: {entity_id: light.kitchen}

- alias: Darken the kitchen when it has been empty for a while
  triggers:
    - trigger: state
      entity_id: binary_sensor.flat_kitchen_occupancy
      to: "off"
      for: {seconds: 30}
  actions:
    - action: light.turn_off
      target: {entity_id: light.kitchen}

- alias: Robin's desk lamp is on while Robin is in the study
  triggers:
    - trigger: state
      entity_id: sensor.flat_robin_zone
      not_from: [unavailable, unknown]
      not_to: [unavailable, unknown]
  conditions:
    - "{{ 'study' in (trigger.from_state.state, trigger.to_state.state) }}"
  actions:
    - action: "light.turn_{{ 'on' if trigger.to_state.state == 'study' else 'off' }}"
      target: {entity_id: light.desk}
  mode: queued

- alias: Say when a router needs attention
  triggers:
    - trigger: state
      entity_id: sensor.flat_hall_health
      to: [degraded, silent, offline]
      for: {minutes: 5}
  actions:
    - action: persistent_notification.create
      data:
        message: "{{ trigger.to_state.attributes.problems | join('. ') }}"
