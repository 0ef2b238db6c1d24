# Examples for a site "flat" with a device "phone", a router "hall" and a zone "kitchen".
# The entities appear by themselves once the hub's settings have `home_assistant = true` under [mqtt].

- alias: Light the kitchen
  trigger:
    - platform: state
      entity_id: sensor.flat_phone_zone
      to: kitchen
      not_from: [unavailable, unknown]  # A restart of the hub or of Home Assistant is no arrival.
  action:
    - service: light.turn_on
      target: {entity_id: light.kitchen}

- alias: Lights off on leaving
  trigger:
    - platform: state
      entity_id: device_tracker.flat_phone
      from: home  # A hub that has lost its routers makes the tracker unavailable, which is no leaving.
      to: not_home
  action:
    - service: light.turn_off
      target: {entity_id: all}

- alias: Say when a router needs attention
  trigger:
    - platform: state
      entity_id: sensor.flat_hall_health
      to: [degraded, silent, offline]
      for: {minutes: 5}
  action:
    - service: persistent_notification.create
      data:
        message: "{{ trigger.to_state.attributes.problems | join('. ') }}"
