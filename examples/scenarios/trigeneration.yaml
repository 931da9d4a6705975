# Scenarios for trigeneration.yaml: each has a name, and the keys of the plant file that it changes.
#
#   hubdispatch sweep examples/trigeneration.yaml --cases examples/scenarios/trigeneration.yaml
today:
dear gas:
  components.gas_supply.buy_price: 0.09
cold snap:
  series.ambient.offset: -10
  series.warm.scale: 1.3
no battery:
  components.battery: null
