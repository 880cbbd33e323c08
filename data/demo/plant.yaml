# A made-up maker of pumps and gearboxes. No figure here comes from a real plant.
time_unit: minutes
length_unit: m
currency: EUR
period_length: 20160  # 21 days of two 8-hour shifts
cells:
  max_size: 10
layout:
  width: 54
  depth: 32
  clearance: 1.2
transport:
  speed: 50
  handling_time: 3
  utilization: 0.8
  run_cost: 0.6
  startup_cost: 900
economics:
  holding_rate: 0.015
